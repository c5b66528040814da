package view

import (
	"slices"

	"google.golang.org/protobuf/proto"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
)

// runningRestores returns the restores to the devices that the caller sees.
func (v View) runningRestores() []*pb.RunningRestore {
	if v.sources.Restores == nil {
		return nil
	}
	return v.sources.Restores(v.sees)
}

// withRestores gives a device those of the restores that concern it, and takes away the next steps that they make pointless.
func withRestores(d *pb.Device, restores []*pb.RunningRestore) *pb.Device {
	var own []*pb.RunningRestore
	for _, r := range restores {
		if slices.Contains([]string{r.GetDeviceId(), r.GetBackupDevice(), r.GetPredecessor()}, d.GetId()) {
			own = append(own, r)
		}
	}
	isPointless := func(step *pb.NextStep) bool {
		return slices.ContainsFunc(restores, func(r *pb.RunningRestore) bool {
			isPlaceTaken := r.GetPredecessor() != "" && r.GetPredecessor() == step.GetFromDevice()
			return r.GetDeviceId() == d.GetId() || isPlaceTaken
		})
	}
	if own == nil && !slices.ContainsFunc(d.GetNextSteps(), isPointless) {
		return d
	}
	d = proto.CloneOf(d)
	d.Restores = own
	d.NextSteps = slices.DeleteFunc(d.NextSteps, isPointless)
	return d
}
