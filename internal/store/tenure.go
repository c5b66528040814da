package store

import pb "github.com/hartgate/hartgate/api/hartgate/v1"

// TenuresOf lists the devices that have served a device's measuring point, newest first. The first is itself.
func TenuresOf(d *pb.Device) []*pb.Tenure {
	if len(d.GetTenures()) == 0 {
		return []*pb.Tenure{{DeviceId: d.GetId()}}
	}
	return d.GetTenures()
}

// During is the part of the span that lies in a tenure. It may be empty.
func (s Span) During(t *pb.Tenure) Span {
	tenure := Always
	if t.GetStartTime() != nil {
		tenure.Start = t.GetStartTime().AsTime()
	}
	if t.GetEndTime() != nil {
		tenure.End = t.GetEndTime().AsTime()
	}
	return s.Within(tenure)
}
