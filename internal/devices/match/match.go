// Package match says which of several devices a tag or an address stands for, so that the name follows a replacement.
package match

import (
	"slices"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
)

// Precedes reports whether a device has made way for another: it is silent, and has been since before the other came, or is its predecessor.
func Precedes(old, next *pb.Device) bool {
	if old.GetOnline() || old.GetId() == next.GetId() {
		return false
	}
	arrival := next.GetArrivalTime()
	return next.GetPredecessor() == old.GetId() || arrival != nil && !arrival.AsTime().Before(old.GetLastSeenTime().AsTime())
}

// Claimants narrows down the devices that share a name to those that are in service. The name is unique if one is left.
func Claimants(sharing []*pb.Device) []*pb.Device {
	inService := slices.DeleteFunc(slices.Clone(sharing), (*pb.Device).GetRetired)
	return slices.DeleteFunc(slices.Clone(inService), func(d *pb.Device) bool {
		return slices.ContainsFunc(inService, func(next *pb.Device) bool { return Precedes(d, next) })
	})
}
