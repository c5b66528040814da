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

// framesKept is how many of the latest frames a loop keeps.
const framesKept = 100

type frameLog struct {
	mu     sync.Mutex
	latest []Heard
}

func (f *frameLog) add(h Heard) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.latest = append(f.latest[max(len(f.latest)+1-framesKept, 0):], h)
}

// Frames returns the latest frames, oldest first. Any goroutine may call it.
func (l *Loop) Frames() []Heard {
	l.frames.mu.Lock()
	defer l.frames.mu.Unlock()
	return slices.Clone(l.frames.latest)
}
