package sparkplug

import (
	"cmp"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/match"
	"github.com/hartgate/hartgate/internal/store"
)

// instrument is a device as the node knows it: from the plant at the connection's start, and then from the records in their order.
type instrument struct {
	description *pb.Device
	variables   []*pb.Variable // the latest of each that is selected, with its time
	// ahead are the variables as the plant has lately had them, which is ahead of the records while those wait for a slow broker.
	ahead   []*pb.Variable
	aheadAt time.Time
	// held are its readings that wait for its name, or for the record of its return.
	held      []store.Entry
	heldSince time.Time
	// hasTagWaitExpired says that its tag has been waited for in vain.
	hasTagWaitExpired bool
}

func (in *instrument) id() string { return in.description.GetId() }

// hasName is false until the tag has been read. A birth under the ID meanwhile would leave a dead device in every host for good.
func (in *instrument) hasName() bool {
	return in.description.GetTagRead() || in.description.GetTag() != "" || in.hasTagWaitExpired
}

func (in *instrument) isAlive() bool {
	return in.description.GetOnline() && !in.description.GetRetired() && in.hasName()
}

func (in *instrument) find(name string) int {
	return slices.IndexFunc(in.variables, func(v *pb.Variable) bool { return v.GetName() == name })
}

// newest returns the last value that is known of a variable, or nil.
func (in *instrument) newest(name string) (newest *pb.Variable) {
	const stillPresent = 5 * time.Second
	known := in.variables
	if time.Since(in.aheadAt) < stillPresent {
		known = slices.Concat(in.ahead, known)
	}
	for _, v := range known {
		isNewer := newest == nil || v.GetTime().AsTime().After(newest.GetTime().AsTime())
		if v.GetName() == name && v.GetTime() != nil && isNewer {
			newest = v
		}
	}
	return newest
}

// absorb takes the values of a reading. A variable leaves a slot that another has come into.
func (in *instrument) absorb(r *pb.Reading) {
	for _, read := range r.GetVariables() {
		v := proto.CloneOf(read)
		v.Time = r.GetTime()
		in.variables = slices.DeleteFunc(in.variables, func(other *pb.Variable) bool {
			return v.GetSlot() != "" && other.GetSlot() == v.GetSlot() && other.GetName() != v.GetName()
		})
		i := in.find(v.GetName())
		if i < 0 {
			in.variables = append(in.variables, v)
		} else {
			in.variables[i] = v
		}
	}
}

// layOut takes the variables that a description lists, which have no values, and keeps each value that is still in the same unit.
func (in *instrument) layOut(listed []*pb.Variable) {
	variables := slices.Clone(listed)
	for place, v := range listed {
		i := in.find(v.GetName())
		if i >= 0 && in.variables[i].GetUnitCode() == v.GetUnitCode() && in.variables[i].GetUnit() == v.GetUnit() {
			variables[place] = proto.CloneOf(in.variables[i])
			variables[place].Slot = v.GetSlot()
		}
	}
	in.variables = variables
}

// registry has all devices, selected or not, so that a filter changes no name.
type registry struct {
	names Names
	byID  map[string]*instrument
	byTag map[string][]*instrument // by keyOf the tag
}

// get makes up a device whose description is still to come.
func (r *registry) get(id, loop string) *instrument {
	if r.byID[id] == nil {
		r.byID[id] = &instrument{description: &pb.Device{Id: id, Loop: loop}}
	}
	return r.byID[id]
}

// describe takes a new description, and returns the devices whose name it can change, itself among them.
func (r *registry) describe(d *pb.Device) (affected []*instrument) {
	in := r.get(d.GetId(), d.GetLoop())
	old, next := r.names.keyOf(in.description.GetTag()), r.names.keyOf(d.GetTag())
	in.description = d
	r.byTag[old] = slices.DeleteFunc(r.byTag[old], func(other *instrument) bool { return other == in })
	affected = append([]*instrument{in}, r.byTag[old]...)
	if next != old {
		affected = append(affected, r.byTag[next]...)
	}
	if next != "" {
		r.byTag[next] = append(r.byTag[next], in)
	}
	return affected
}

func (r *registry) currentWithTag(tag string) []*pb.Device {
	var sharing []*pb.Device
	for _, in := range r.byTag[r.names.keyOf(tag)] {
		sharing = append(sharing, in.description)
	}
	return match.Current(sharing)
}

// nameOf is a device's tag, or the one that it had at some reading, unless another device has a claim to that. A
// device that has made way for another keeps the tag for its past, so that a replacement's history is in one place.
func (r *registry) nameOf(in *instrument, formerTag string) string {
	tag := cmp.Or(formerTag, in.description.GetTag())
	hasRival := slices.ContainsFunc(r.currentWithTag(tag), func(other *pb.Device) bool {
		return other.GetId() != in.id() && !match.Precedes(in.description, other)
	})
	if hasRival || r.names.ID(tag) == "" {
		return in.id()
	}
	return r.names.ID(tag)
}

// nameAt is the name for a past reading. One without a tag goes by the present tag, unless it is from before the device took over its measuring point.
func (r *registry) nameAt(in *instrument, reading *pb.Reading) string {
	tookOver := store.TenuresOf(in.description)[0].GetStartTime()
	if reading.GetTag() == "" && reading.GetTime().AsTime().Before(tookOver.AsTime()) {
		return in.id()
	}
	return r.nameOf(in, reading.GetTag())
}
