package lstm

// DrawChips returns, in dst, the chips that a window with the given secrets has: +1 or -1 for
// each sample that a whole symbol covers.
func (c *Config) DrawChips(dst []float32, secrets []byte) []float32 {
	dst = sized(dst, c.bits()*c.Chips)
	c.drawChips(dst, secrets)
	return dst
}
