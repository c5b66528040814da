package mqtt

import (
	"cmp"
	"slices"
	"strings"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/plant"
)

// Filter selects what is published. An empty list selects all.
type Filter struct {
	Loops     []string
	Devices   []string // IDs, tags or long tags
	Variables []string // names or slots
}

func (f Filter) hasLoop(name string) bool { return len(f.Loops) == 0 || slices.Contains(f.Loops, name) }

// HasDevice reports whether a device is selected.
func (f Filter) HasDevice(d *pb.Device) bool {
	isNamed := func(name string) bool { return strings.EqualFold(name, d.GetId()) || plant.HasTag(d, name) }
	return f.hasLoop(d.GetLoop()) && (len(f.Devices) == 0 || slices.ContainsFunc(f.Devices, isNamed))
}

// Narrow returns the selected variables in a list of their own.
func (f Filter) Narrow(variables []*pb.Variable) []*pb.Variable {
	return plant.Narrow(variables, f.Variables)
}

// hasRecordOf goes by the loop and the tag that a record names, and otherwise by what is known of the device now.
func (f Filter) hasRecordOf(id, loop, tag string, known *pb.Device) bool {
	return f.HasDevice(&pb.Device{Id: id, Loop: loop, Tag: cmp.Or(tag, known.GetTag()), LongTag: known.GetLongTag()})
}
