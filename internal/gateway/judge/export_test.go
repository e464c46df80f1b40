package judge

// WakeAll has the next sweep look at every device.
func (p *Partition) WakeAll() { p.wakeAll() }

// Blind returns how many of a device's unchecked windows are kept for look-back.
func (p *Partition) Blind(id string) int { return len(p.devices[id].blind) }

// Touched returns how many devices have been woken or looked at since the last checkpoint.
func (p *Partition) Touched() int { return len(p.chain.touched) }
