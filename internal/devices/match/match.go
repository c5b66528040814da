// Package match is the one place that says which devices an ID, a tag or an address stands for,
// whether the name comes from a caller or from the configuration.
//
// A tag is a device's tag or its long tag. Tags and IDs match in either letter case.
package match

import (
	"cmp"
	"slices"
	"strings"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/hart"
)

// Names are what a device can be called by.
type Names struct {
	ID, Tag, LongTag, Loop string
	Address                *hart.PollAddress // nil where it is unknown
}

// NamesOf returns a device's present names. One that answers on another loop's port has no address, since it may be anywhere.
func NamesOf(d *pb.Device) Names {
	n := Names{ID: d.GetId(), Tag: d.GetTag(), LongTag: d.GetLongTag(), Loop: d.GetLoop()}
	if d != nil && d.PollAddress != nil && d.GetAnswersOn() == "" {
		n.Address = new(hart.PollAddress(d.GetPollAddress()))
	}
	return n
}

// NamesIn returns the names that a device had at a reading. What the reading lacks comes from the device's description, which may be nil.
func NamesIn(r *pb.Reading, described *pb.Device) Names {
	return Names{ID: r.GetDeviceId(), Tag: cmp.Or(r.GetTag(), described.GetTag()), LongTag: described.GetLongTag(), Loop: r.GetLoop()}
}

// HasTag reports whether a text is the device's tag or long tag.
func (n Names) HasTag(tag string) bool {
	return tag != "" && (strings.EqualFold(tag, n.Tag) || strings.EqualFold(tag, n.LongTag))
}

// Has reports whether a text is the device's ID, tag or long tag.
func (n Names) Has(name string) bool {
	return name != "" && strings.EqualFold(name, n.ID) || n.HasTag(name)
}

// Selector names a device by exactly one of its ID, its tag and its address.
type Selector struct {
	ID, Tag string
	Address *hart.PollAddress
	Loop    string // of the address; empty for any
}

// Matches reports whether a device has the selector's name.
func (s Selector) Matches(n Names) bool {
	switch {
	case s.Address != nil:
		return n.Address != nil && *n.Address == *s.Address && (s.Loop == "" || s.Loop == n.Loop)
	case s.ID != "":
		return strings.EqualFold(s.ID, n.ID)
	}
	return n.HasTag(s.Tag)
}

// Filter selects devices and their variables. An empty list selects all.
type Filter struct {
	Loops     []string
	Devices   []string // IDs or tags
	Variables []string // names or slots
}

// HasLoop reports whether a loop is selected.
func (f Filter) HasLoop(name string) bool { return len(f.Loops) == 0 || slices.Contains(f.Loops, name) }

// HasDevice reports whether a device is selected. Of several devices that share a tag, all are.
func (f Filter) HasDevice(n Names) bool {
	return f.HasLoop(n.Loop) && (len(f.Devices) == 0 || slices.ContainsFunc(f.Devices, n.Has))
}

// HasVariable reports whether a variable is selected.
func (f Filter) HasVariable(v *pb.Variable) bool {
	return len(f.Variables) == 0 || slices.Contains(f.Variables, v.GetName()) || slices.Contains(f.Variables, v.GetSlot())
}

// Narrow returns the selected variables in a list of their own.
func (f Filter) Narrow(variables []*pb.Variable) []*pb.Variable {
	return slices.DeleteFunc(slices.Clone(variables), func(v *pb.Variable) bool { return !f.HasVariable(v) })
}
