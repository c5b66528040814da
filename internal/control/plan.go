package control

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/types/known/structpb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/parameters"
	"github.com/hartgate/hartgate/internal/plant"
	"github.com/hartgate/hartgate/internal/suggest"
)

// edit is one parameter's part in a write.
type edit struct {
	*profile.Parameter
	value  profile.Value // as the device will hold it
	unit   string        // that the value is in, where the caller says
	change *pb.Change
}

// step is the edits that one command writes.
type step []*edit

func (s step) block() *profile.Block { return s[0].Block }

func (s step) names() string {
	names := make([]string, len(s))
	for i, e := range s {
		names[i] = e.Name
	}
	return strings.Join(names, ", ")
}

func findParameter(t plant.Target, name string) (*profile.Parameter, error) {
	if p := t.Profile.Parameter(strings.ToLower(name)); p != nil && p.Since <= t.Identity.Revision {
		return p, nil
	}
	var known []string
	offered, _ := t.Profile.Select(t.Identity.Revision, nil) // only a name can fail
	for _, p := range offered {
		known = append(known, p.Name)
	}
	return nil, fmt.Errorf("this device has no such parameter%s", suggest.Among(name, known))
}

// readEdits validates values without the device. Its error names every bad one.
func readEdits(t plant.Target, values map[string]*structpb.Value) ([]*edit, error) {
	var edits []*edit
	var problems []string
	for _, name := range slices.Sorted(maps.Keys(values)) {
		e, err := readEdit(t, name, values[name])
		if err == nil && slices.ContainsFunc(edits, func(other *edit) bool { return other.Parameter == e.Parameter }) {
			err = errors.New("it is given twice")
		}
		if err != nil {
			problems = append(problems, fmt.Sprintf("%.100s: %.300v", name, err))
		} else {
			edits = append(edits, e)
		}
		if len(problems) == 20 {
			break
		}
	}
	if problems != nil {
		return nil, invalid("%s", strings.Join(problems, ". "))
	}
	slices.SortFunc(edits, func(x, y *edit) int {
		return slices.Index(t.Profile.Parameters, x.Parameter) - slices.Index(t.Profile.Parameters, y.Parameter)
	})
	return edits, nil
}

func readEdit(t plant.Target, name string, given *structpb.Value) (*edit, error) {
	p, err := findParameter(t, name)
	if err != nil {
		return nil, err
	}
	if p.Write == nil {
		return nil, errors.New("it is read-only")
	}
	v, err := parameters.ValueOf(&p.Field, given)
	if err == nil {
		v, err = p.Check(v, t.Live()...)
	}
	const lastHART5Address = 15
	if n, _ := v.Number(); p.Write.Command == hart.WritePollAddress && t.Identity.Revision < 6 && n > lastHART5Address {
		err = fmt.Errorf("%v is above the maximum of %d for a HART 5 device", n, lastHART5Address)
	}
	return &edit{Parameter: p, value: v, change: &pb.Change{Name: p.Name, Requested: parameters.Message(v)}}, err
}

// planSteps groups edits by command, in the profile's order of blocks.
func planSteps(p *profile.Profile, edits []*edit) (steps []step) {
	for _, e := range edits {
		if i := slices.IndexFunc(steps, func(s step) bool { return s[0].Write == e.Write }); i >= 0 {
			steps[i] = append(steps[i], e)
		} else {
			steps = append(steps, step{e})
		}
	}
	slices.SortStableFunc(steps, func(x, y step) int { return slices.Index(p.Blocks, x.block()) - slices.Index(p.Blocks, y.block()) })
	return steps
}

// isHeld reports whether the block has all the step's values, so that nothing need be sent.
// A value that changes by itself never counts as held.
func (s step) isHeld(block []byte, live []profile.Live) bool {
	return !slices.ContainsFunc(s, func(e *edit) bool { return e.Volatile || !e.isHeld(block, live) })
}

// request puts the edits into a copy of the block, and cuts the command from it. A value
// that is held already keeps its bytes, since the same text may be padded in another way.
func (s step) request(block []byte, live []profile.Live) (hart.Request, error) {
	block = slices.Clone(block)
	for _, e := range s {
		if e.isHeld(block, live) {
			continue
		}
		if _, err := e.Encode(block, e.value, live...); err != nil {
			return hart.Request{}, failure(codes.FailedPrecondition, "%s: %v", e.Name, err)
		}
	}
	request, err := s[0].Write.Request(block)
	if err != nil {
		return hart.Request{}, failure(codes.FailedPrecondition, "%s: %v", s.names(), err)
	}
	return request, nil
}

// expectation is a value that the device must hold for a write to go ahead.
type expectation struct {
	*profile.Parameter
	value profile.Value
}

func readExpectations(t plant.Target, values map[string]*structpb.Value) (expected []expectation, err error) {
	for _, name := range slices.Sorted(maps.Keys(values)) {
		var e expectation
		if e.Parameter, err = findParameter(t, name); err == nil {
			e.value, err = parameters.ValueOf(&e.Field, values[name])
		}
		if err != nil {
			return nil, invalid("expected %.100s: %v", name, err)
		}
		// A device may hold what could not be written, such as an unknown code.
		if normal, err := e.Check(e.value, t.Live()...); err == nil {
			e.value = normal
		}
		expected = append(expected, e)
	}
	return expected, nil
}

func (a *attempt) checkExpectations(ctx context.Context, expected []expectation, counter *uint32) error {
	for _, e := range expected {
		data, err := a.readBefore(ctx, e.Block)
		if err != nil {
			return fmt.Errorf("cannot read %s: %w", e.Name, err)
		}
		if held, _ := e.Decode(data, a.Live()); held.String() != e.value.String() {
			return failure(codes.Aborted, "%s: it is %q, and not the expected %q; someone else may have changed it", e.Name, held, e.value)
		}
	}
	if counter == nil {
		return nil
	}
	data, err := a.read(ctx, profile.Query{Command: hart.ReadIdentity})
	if err != nil {
		return fmt.Errorf("cannot read the change counter: %w", err)
	}
	switch identity, _ := hart.DecodeIdentity(data); {
	case !identity.HasCounter:
		return failure(codes.FailedPrecondition, "expectedChangeCounter: this device has no change counter; use expected values")
	case uint32(identity.ChangeCounter) != *counter:
		return failure(codes.Aborted, "expectedChangeCounter: it is %d, and not the expected %d; someone else has changed the device", identity.ChangeCounter, *counter)
	}
	return nil
}
