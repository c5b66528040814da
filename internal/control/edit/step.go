package edit

import (
	"slices"
	"strings"

	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
)

// Step is the edits that one command writes.
type Step []*Edit

// Steps groups edits by command, in the profile's order of blocks.
func Steps(p *profile.Profile, edits []*Edit) (steps []Step) {
	for _, e := range edits {
		i := slices.IndexFunc(steps, func(s Step) bool { return s.Write() == e.Parameter.Write })
		if i >= 0 {
			steps[i] = append(steps[i], e)
		} else {
			steps = append(steps, Step{e})
		}
	}
	place := func(s Step) int { return slices.Index(p.Blocks, s.Block()) }
	slices.SortStableFunc(steps, func(x, y Step) int { return place(x) - place(y) })
	return steps
}

// Block is the block that the step writes to.
func (s Step) Block() *profile.Block { return s[0].Parameter.Block }

// Write is the step's command, as the profile describes it.
func (s Step) Write() *profile.Write { return s[0].Parameter.Write }

// Names lists the step's parameters, for a message.
func (s Step) Names() string {
	names := make([]string, len(s))
	for i, e := range s {
		names[i] = e.Parameter.Name
	}
	return strings.Join(names, ", ")
}

// HasVolatile reports whether any of the step's values changes by itself, so that reading it back proves nothing.
func (s Step) HasVolatile() bool {
	return slices.ContainsFunc(s, func(e *Edit) bool { return e.Parameter.Volatile })
}

// IsHeld reports whether the block has all the step's values, so that nothing need be sent.
// A value that changes by itself never counts as held.
func (s Step) IsHeld(block []byte, live []profile.Live) bool {
	return !s.HasVolatile() && !slices.ContainsFunc(s, func(e *Edit) bool { return !e.IsHeld(block, live) })
}

// Request puts the edits into a copy of the block, and cuts the command from it. A value
// that is held already keeps its bytes, since the same text may be padded in another way.
func (s Step) Request(block []byte, live []profile.Live) (hart.Request, error) {
	block = slices.Clone(block)
	for _, e := range s {
		if e.IsHeld(block, live) {
			continue
		}
		_, err := e.Parameter.Encode(block, e.Value, live...)
		if err != nil {
			return hart.Request{}, failure.WrongState.Errorf("%s: %v", e.Parameter.Name, err)
		}
	}
	request, err := s.Write().Request(block)
	if err != nil {
		return hart.Request{}, failure.WrongState.Errorf("%s: %v", s.Names(), err)
	}
	return request, nil
}

// MarkApplied notes in the record that the device holds all the step's values.
func (s Step) MarkApplied() {
	for _, e := range s {
		e.Change.Applied = true
	}
}
