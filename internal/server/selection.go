package server

import (
	"context"
	"slices"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/access"
	"github.com/hartgate/hartgate/internal/plant"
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
	for _, name := range r.GetDevice() {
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

func (s selection) hasLoop(name string) bool {
	return len(s.loops) == 0 || slices.Contains(s.loops, name)
}

func (s selection) hasDevice(loop, id string) bool {
	return s.hasLoop(loop) && (len(s.ids) == 0 || s.ids[id])
}

func (s selection) hasVariable(v *pb.Variable) bool { return plant.IsSelected(v, s.variables) }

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
	return plant.Narrow(variables, s.variables)
}
