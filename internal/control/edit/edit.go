// Package edit turns the values that a caller gives into the commands that write
// them, and two readings of a block into their differences. It talks to no device.
package edit

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"google.golang.org/protobuf/types/known/structpb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/devices"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/lib/suggest"
	"github.com/hartgate/hartgate/internal/plant/parameters"
)

// maxProblems is how many bad values one error names.
const maxProblems = 20

// Edit is one parameter's part in a write.
type Edit struct {
	Parameter *profile.Parameter
	Value     profile.Value // as the device will hold it
	Unit      string        // that the value is in, where the caller says
	Change    *pb.Change    // its line in the audit record
}

// New makes an edit of a value as it is, without checking it.
func New(p *profile.Parameter, v profile.Value) *Edit {
	return &Edit{Parameter: p, Value: v, Change: &pb.Change{Name: p.Name, Requested: parameters.Message(v)}}
}

// HeldIn is the parameter's value in a reading of its block. A value that cannot be decoded is absent.
func (e *Edit) HeldIn(block []byte, live []profile.Live) profile.Value {
	return ValueIn(e.Parameter, block, live)
}

// IsHeld reports whether a reading of the block has the value already.
func (e *Edit) IsHeld(block []byte, live []profile.Live) bool {
	return e.HeldIn(block, live) == e.Value
}

// Offered returns the device's parameter of a name, in any letter case, or nil.
func Offered(d *devices.Description, name string) *profile.Parameter {
	p := d.Profile.Parameter(strings.ToLower(name))
	if p == nil || p.Since > d.Identity.Revision {
		return nil
	}
	return p
}

// FindParameter is Offered with an error that suggests another name.
func FindParameter(d *devices.Description, name string) (*profile.Parameter, error) {
	p := Offered(d, name)
	if p != nil {
		return p, nil
	}
	var known []string
	offered, _ := d.Profile.Select(d.Identity.Revision, nil) // it fails only on a name, and none is given
	for _, p := range offered {
		known = append(known, p.Name)
	}
	return nil, fmt.Errorf("this device has no such parameter%s", suggest.Among(name, known))
}

// Read validates values without the device, and returns them in the profile's order. Its error names the bad ones, up to maxProblems.
func Read(d *devices.Description, values map[string]*structpb.Value) ([]*Edit, error) {
	var edits []*Edit
	var problems []string
	for _, name := range slices.Sorted(maps.Keys(values)) {
		e, err := readOne(d, name, values[name])
		if err == nil && slices.ContainsFunc(edits, func(other *Edit) bool { return other.Parameter == e.Parameter }) {
			err = errors.New("it is given twice")
		}
		if err != nil {
			problems = append(problems, fmt.Sprintf("%.100s: %.300v", name, err))
		} else {
			edits = append(edits, e)
		}
		if len(problems) == maxProblems {
			break
		}
	}
	if problems != nil {
		return nil, failure.Invalid.Errorf("%s", strings.ReplaceAll(strings.Join(problems, ". "), "?. ", "? "))
	}
	place := func(e *Edit) int { return slices.Index(d.Profile.Parameters, e.Parameter) }
	slices.SortFunc(edits, func(x, y *Edit) int { return place(x) - place(y) })
	return edits, nil
}

func readOne(d *devices.Description, name string, given *structpb.Value) (*Edit, error) {
	p, err := FindParameter(d, name)
	if err != nil {
		return nil, err
	}
	if p.Write == nil {
		return nil, errors.New("it is read-only")
	}
	v, unit, err := valueFor(p, given)
	if err == nil {
		v, err = p.Check(v, d.Live()...)
	}
	number, _ := v.Number()
	if p.Write.Command == hart.WritePollAddress && d.Identity.Revision < 6 && number > float64(hart.MaxHART5Address) {
		err = fmt.Errorf("%s is above the maximum of %d for a HART 5 device", v, hart.MaxHART5Address)
	}
	e := New(p, v)
	e.Unit = unit
	return e, err
}

// CheckDuration refuses a negative time for a field whose profile gives no minimum. A device may take it for a very long one.
func CheckDuration(f *profile.Field, v profile.Value) error {
	if f.IsNegativeDuration(v) {
		return failure.Invalid.Errorf("%s: %s %s is negative, which a duration cannot be", f.Name, v, f.Unit)
	}
	return nil
}

// valueFor converts what a caller gives for a parameter. Where the device decides
// the parameter's unit, it also returns the one that a number has come with, which is yet to be checked.
func valueFor(p *profile.Parameter, given *structpb.Value) (v profile.Value, unit string, err error) {
	v, err = parameters.ValueOf(&p.Field, given)
	if err != nil {
		return v, "", err
	}
	return p.Split(v)
}

// Expectation is a value that the device must hold for a write to go ahead.
type Expectation struct {
	Parameter *profile.Parameter
	Value     profile.Value
	Unit      string // that the value is in, where the caller says
}

// ReadExpectations validates expected values without the device.
func ReadExpectations(d *devices.Description, values map[string]*structpb.Value) (expected []Expectation, err error) {
	for _, name := range slices.Sorted(maps.Keys(values)) {
		e, err := readExpectation(d, name, values[name])
		if err != nil {
			return nil, failure.Invalid.Errorf("expected %.100s: %v", name, err)
		}
		expected = append(expected, e)
	}
	return expected, nil
}

func readExpectation(d *devices.Description, name string, given *structpb.Value) (Expectation, error) {
	p, err := FindParameter(d, name)
	if err != nil {
		return Expectation{}, err
	}
	if p.Secret {
		return Expectation{}, errors.New("it is a secret, which is never compared")
	}
	v, unit, err := valueFor(p, given)
	if err != nil && v != profile.Text("") { // the empty text expects a value that the device lacks
		return Expectation{}, err
	}
	// A device may hold what could not be written, such as an unknown code, so such a value is expected as it is given.
	normal, unwritable := p.Check(v, d.Live()...)
	if unwritable == nil {
		v = normal
	}
	return Expectation{p, v, unit}, nil
}
