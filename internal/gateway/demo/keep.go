package demo

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/hartgate/hartgate/internal/devices/sim"
)

// A journal that outlives the demo remembers the devices, so they must remember their settings too.
// Otherwise each restart would undo all writes and replacements.

// plantFile is in the data directory, beside the journal.
const plantFile = "demo-plant.json"

// keptPlant is the contents of that file.
type keptPlant struct {
	Progress progress
	Devices  map[string]sim.Memory // by ID
}

// keep replaces the file in one step.
func (p *Plant) keep() error {
	kept := keptPlant{Progress: p.progress, Devices: map[string]sim.Memory{}}
	for _, section := range p.Sections {
		section.Loop.Do(func() {
			for _, d := range section.Loop.Devices {
				kept.Devices[d.Identity.ID.String()] = d.Memory()
			}
		})
	}
	encoded, err := json.Marshal(kept)
	if err != nil {
		return err
	}
	err = os.WriteFile(p.file+".new", encoded, 0o600)
	if err != nil {
		return err
	}
	return os.Rename(p.file+".new", p.file)
}

// changes goes up with each change of a setting, and with each exchange.
type changes struct{ settings, exchanges int }

func (p *Plant) countChanges() changes {
	count := changes{exchanges: p.progress.Exchanges}
	for _, section := range p.Sections {
		section.Loop.Do(func() {
			for _, d := range section.Loop.Devices {
				count.settings += int(d.Identity.ChangeCounter)
			}
		})
	}
	return count
}

// keepIfChanged returns the changes that the file has. After a failure the next call tries again, and the journal reports a full disk.
func (p *Plant) keepIfChanged(kept changes) changes {
	count := p.countChanges()
	if count == kept {
		return kept
	}
	err := p.keep()
	if err != nil {
		return kept
	}
	return count
}

// resume makes the plant as an earlier run has left it. Where none has left one, the story begins now.
func resume(file string, now time.Time) (*Plant, error) {
	const mostExchanges = 1 << 20
	kept := keptPlant{Progress: progress{WornAt: now}}
	encoded, err := os.ReadFile(file)
	if err == nil {
		err = json.Unmarshal(encoded, &kept)
	}
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, fmt.Errorf("the simulated plant cannot be read from %s; remove the data directory to begin afresh: %w", file, err)
	}
	p, err := newPlant(kept.Progress.WornAt)
	if err != nil {
		return nil, err
	}
	p.wearOut()
	// Only the last spare of each measuring point is still there.
	exchanges := min(kept.Progress.Exchanges, mostExchanges)
	p.progress.Exchanges = max(exchanges-len(p.points), 0)
	for p.progress.Exchanges < exchanges {
		_, err = p.exchange()
		if err != nil {
			return nil, err
		}
	}
	if kept.Progress.Knobs != nil {
		p.progress.Knobs = kept.Progress.Knobs
	}
	for _, d := range p.devices() {
		if memory, isKept := kept.Devices[d.Identity.ID.String()]; isKept {
			d.Recall(memory)
		}
	}
	return p, nil
}
