package gateway

import (
	"context"
	"sync"

	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/plant"
)

// loops owns the goroutines of the loops.
type loops struct {
	plant   *plant.Plant
	open    loop.Opener
	running map[string]func()
}

func newLoops(p *plant.Plant, open loop.Opener) *loops {
	return &loops{plant: p, open: open, running: map[string]func(){}}
}

func (l *loops) apply(ctx context.Context, configs []loop.Config) {
	for _, c := range configs {
		l.running[c.Name] = start(ctx, l.plant.AddLoop(c, l.open).Run)
	}
	l.plant.RetireStrays()
}

// stop ends all loops side by side, since each may have a transaction to finish.
func (l *loops) stop() {
	var stopping sync.WaitGroup
	for _, stop := range l.running {
		stopping.Go(stop)
	}
	stopping.Wait()
}
