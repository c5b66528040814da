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

// Moves reports whether any of the step's values moves on by itself, so that reading it back proves nothing.
func (s Step) Moves() bool {
	return slices.ContainsFunc(s, func(e *Edit) bool { return e.Parameter.Moves })
}

// IsInDoubt reports whether a volatile value has become something that was not asked for, which it may have done by itself.
func (s Step) IsInDoubt(before, after []byte, live []profile.Live) bool {
	return s.Moves() || slices.ContainsFunc(s, func(e *Edit) bool {
		return e.Parameter.Volatile && !e.IsHeld(after, live) && e.HeldIn(after, live) != e.HeldIn(before, live)
	})
}

// IsHeld reports whether the block has all the step's values, so that nothing need be sent.
// A value that moves on by itself never counts as held.
func (s Step) IsHeld(block []byte, live []profile.Live) bool {
	return !s.Moves() && !slices.ContainsFunc(s, func(e *Edit) bool { return !e.IsHeld(block, live) })
}

// Request is the command that puts the edits into a block.
func (s Step) Request(block []byte, live []profile.Live) (hart.Request, error) {
	_, request, err := s.Patch(block, live)
	return request, err
}

// Patch puts the edits into a copy of the block, and cuts the command from it. A value
// that is held already keeps its bytes, since the same text may be padded in another way.
func (s Step) Patch(block []byte, live []profile.Live) ([]byte, hart.Request, error) {
	block = slices.Clone(block)
	for _, e := range s {
		if e.IsHeld(block, live) {
			continue
		}
		_, err := e.Parameter.Encode(block, e.Value, live...)
		if err != nil {
			return nil, hart.Request{}, failure.WrongState.Errorf("%s: %v", e.Parameter.Name, err)
		}
	}
	request, err := s.Write().Request(block)
	if err != nil {
		return nil, hart.Request{}, failure.WrongState.Errorf("%s: %v", s.Names(), err)
	}
	return block, request, nil
}

// MarkApplied notes in the record that the device holds all the step's values.
func (s Step) MarkApplied() {
	for _, e := range s {
		e.Change.Applied = true
	}
}
