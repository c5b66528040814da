package gateway

import (
	"context"
	"errors"
	"reflect"
	"slices"
	"sync"

	"github.com/hartgate/hartgate/internal/config"
	"github.com/hartgate/hartgate/internal/loop"
)

type runningLoop struct {
	config loop.Config // without its profiles
	master *loop.Loop
	stop   func()
}

// Reload takes up new loops, tokens, profiles and certificates. Loops whose settings
// are the same go on undisturbed. It returns the keys whose change needs a restart.
func (g *Gateway) Reload(ctx context.Context, next config.Config) (ignored []string, err error) {
	old := g.config.Load()
	if (old.Listen.TLS == nil) != (next.Listen.TLS == nil) {
		return nil, errors.New("switching TLS on or off needs a restart")
	}
	for key, same := range map[string]bool{
		"name": next.Name == old.Name, "data_dir": next.DataDir == old.DataDir, "journal": next.Journal == old.Journal,
		"listen.http": next.Listen.HTTP == old.Listen.HTTP, "listen.grpc": next.Listen.GRPC == old.Listen.GRPC,
		"postgres": reflect.DeepEqual(next.Postgres, old.Postgres),
	} {
		if !same {
			ignored = append(ignored, key)
		}
	}
	slices.Sort(ignored)
	current := *old
	current.Access, current.Listen.TLS, current.ValueMetrics = next.Access, next.Listen.TLS, next.ValueMetrics
	current.Profiles, current.Loops = next.Profiles.After(old.Profiles), slices.Clone(next.Loops)
	for i := range current.Loops {
		current.Loops[i].Profiles = current.Profiles
	}
	g.config.Store(&current)
	g.applyLoops(context.WithoutCancel(ctx), current.Loops, true)
	return ignored, nil
}

func withoutProfiles(c loop.Config) loop.Config {
	c.Profiles = nil
	return c
}

// applyLoops stops the loops that are gone or have changed before it starts any, since a port may pass from one to another.
func (g *Gateway) applyLoops(ctx context.Context, configs []loop.Config, retire bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	var stopping sync.WaitGroup
	for name, running := range g.loops {
		if !slices.ContainsFunc(configs, func(c loop.Config) bool { return reflect.DeepEqual(withoutProfiles(c), running.config) }) {
			delete(g.loops, name)
			stopping.Go(func() {
				if running.stop(); retire {
					g.plant.RemoveLoop(name)
				}
			})
		}
	}
	stopping.Wait()
	for _, c := range configs {
		if running, kept := g.loops[c.Name]; kept {
			running.master.UseProfiles(c.Profiles)
			continue
		}
		master := g.plant.AddLoop(c, g.options.Open)
		g.loops[c.Name] = runningLoop{config: withoutProfiles(c), master: master, stop: launch(ctx, master.Run)}
	}
	if retire {
		g.plant.RetireStrays()
	}
}
