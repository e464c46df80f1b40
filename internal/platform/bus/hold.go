package bus

// Hold says that messages wait on purpose until the next call of Next, as they do
// for a receiver that is down. It counts only for the roles that may hold a batch.
func (r *Reader) Hold() { r.place.holding.Store(true) }
