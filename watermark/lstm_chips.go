package watermark

// Chips (lstm) returns, in dst, a window's secret sequence: +1 or -1 for each sample
// that a whole symbol covers. Correlating with it finds a window whose place is not
// known, far faster than Check, and proves nothing. Other schemes return none.
func (c *Checker) Chips(dst []float32, channel uint16, start int64) []float32 {
	s, ok := c.scheme.(*lstmScheme)
	if !ok {
		return dst[:0]
	}
	if s.config.Fixed {
		start = 0
	}
	work := lstmPool.Get().(*lstmWork)
	defer lstmPool.Put(work)
	if len(work.slots) == 0 {
		work.slots = append(work.slots, new(lstmSlot))
	}
	slot := work.slots[0]
	slot.secrets = resize(slot.secrets, s.config.SecretBytes()+streamSpare)
	return s.config.DrawChips(dst, s.stream.fill(slot.secrets, channel, start))
}
