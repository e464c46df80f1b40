package judge

// WakeAll has the next sweep look at every device.
func (p *Partition) WakeAll() { p.wakeAll() }

// Touched returns how many devices have been woken or looked at since the last checkpoint.
func (p *Partition) Touched() int { return len(p.chain.touched) }
