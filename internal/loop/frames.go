package loop

import (
	"slices"
	"sync"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/loop/link"
)

// Heard is a frame on the link.
type Heard struct {
	Time   time.Time
	Source link.Source
	Frame  hart.Frame
}

// frameLog is a ring of the latest frames.
type frameLog struct {
	mu    sync.Mutex
	ring  [100]Heard
	count uint64
}

func (f *frameLog) add(h Heard) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.ring[f.count%uint64(len(f.ring))] = h
	f.count++
}

// Frames returns the latest frames, oldest first. Any goroutine may call it.
func (l *Loop) Frames() []Heard {
	f := &l.frames
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.count < uint64(len(f.ring)) {
		return slices.Clone(f.ring[:f.count])
	}
	oldest := f.count % uint64(len(f.ring))
	return slices.Concat(f.ring[oldest:], f.ring[:oldest])
}
