package liveness

// deadLoopMisses is how many attempts in a row, on any devices, must meet silence
// before the loop is taken to have lost its power.
const deadLoopMisses = 12

// Silence is the evidence on a whole loop.
type Silence struct {
	misses int // attempts on online devices since anything was last heard
}

// Missed notes an attempt that has met silence.
func (s *Silence) Missed() { s.misses++ }

// Heard notes a reply or a burst message from any device.
func (s *Silence) Heard() { s.misses = 0 }

// LoopIsDead reports whether the loop seems to have lost its power. Each device
// then gets one short try, so that all turn bad in seconds and not in a minute.
func (s *Silence) LoopIsDead() bool { return s.misses >= deadLoopMisses }
