package api

import (
	"context"
	"slices"
	"strings"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/match"
	"github.com/hartgate/hartgate/internal/plant/access"
)

// selection is the loops, devices and variables that a stream or an export is about. An empty list selects all.
type selection struct {
	loops, variables []string
	devices          []*pb.Device
	ids              map[string]bool
	deviceLoops      map[string]bool
}

type selectingRequest interface {
	GetLoop() []string
	GetDevice() []string
	GetVariable() []string
}

func (b *Backend) selectionOf(ctx context.Context, r selectingRequest) (s selection, err error) {
	if err := checkCount(r.GetLoop(), r.GetDevice()); err != nil {
		return s, err
	}
	s.variables, err = namesIn(r.GetVariable())
	if err != nil {
		return s, err
	}
	s.loops = r.GetLoop()
	if len(s.loops) == 0 {
		s.loops = access.From(ctx).Loops
	}
	for _, name := range r.GetLoop() {
		if _, err := b.loop(ctx, name); err != nil {
			return s, err
		}
	}
	s.ids = map[string]bool{}
	s.deviceLoops = map[string]bool{}
	names := b.deviceNames(ctx, r.GetDevice())
	if err := checkCount(names); err != nil {
		return s, err
	}
	for _, name := range names {
		d, err := b.subject(ctx, name)
		if err != nil {
			return s, err
		}
		if !s.ids[d.GetId()] {
			s.devices = append(s.devices, d)
			s.ids[d.GetId()] = true
			s.deviceLoops[d.GetLoop()] = true
		}
	}
	return s, nil
}

// deviceNames splits the items that have commas, but for one that is a tag as it stands.
func (b *Backend) deviceNames(ctx context.Context, items []string) (names []string) {
	known := b.devices(ctx)
	for _, item := range items {
		isTag := func(d *pb.Device) bool { return match.NamesOf(d).HasTag(item) }
		if !strings.Contains(item, ",") || slices.ContainsFunc(known, isTag) {
			names = append(names, item)
			continue
		}
		for name := range strings.SplitSeq(item, ",") {
			names = append(names, strings.TrimSpace(name))
		}
	}
	return names
}

func (s selection) hasLoop(name string) bool {
	return len(s.loops) == 0 || slices.Contains(s.loops, name)
}

func (s selection) hasDevice(loop, id string) bool {
	return s.hasLoop(loop) && (len(s.ids) == 0 || s.ids[id])
}

func (s selection) hasVariable(v *pb.Variable) bool {
	return match.Filter{Variables: s.variables}.HasVariable(v)
}

// hasEvent includes the events of a selected device's loop and of the gateway, which explain the device's gaps.
func (s selection) hasEvent(e *pb.Event) bool {
	switch {
	case e.GetDeviceId() != "":
		return s.hasDevice(e.GetLoop(), e.GetDeviceId())
	case e.GetLoop() != "":
		return s.hasLoop(e.GetLoop()) && (len(s.ids) == 0 || s.deviceLoops[e.GetLoop()])
	}
	return true
}

func (s selection) narrow(variables []*pb.Variable) []*pb.Variable {
	return match.Filter{Variables: s.variables}.Narrow(variables)
}
