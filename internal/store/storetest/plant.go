package storetest

import (
	"context"
	"fmt"
	"math"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/store"
)

// Variables are those of every device of a Plant.
var Variables = [...]string{"pv", "sv", "tv", "qv"}

// Plant is a made-up history for benchmarks: each device is read once in each period, with four variables.
// It is also a journal that holds the devices and then those readings, and makes each when it is asked for.
type Plant struct {
	Loops, DevicesPerLoop int
	Period                time.Duration
	store.Span

	cursor atomic.Int64
}

// DeviceCount is the number of devices on all loops.
func (p *Plant) DeviceCount() int { return p.Loops * p.DevicesPerLoop }

// Device describes a device by its number, from 0.
func (p *Plant) Device(number int) *pb.Device {
	return &pb.Device{
		Id: fmt.Sprintf("fb07%06x", number), Tag: fmt.Sprintf("AT-%03d", number), Loop: fmt.Sprintf("line%02d", number/p.DevicesPerLoop),
		Online: true, Health: pb.Health_HEALTH_OK, LastSeenTime: timestamppb.New(p.End),
	}
}

// Readings counts them.
func (p *Plant) Readings() int { return int(p.End.Sub(p.Start)/p.Period) * p.DeviceCount() }

// Reading makes one by its number, from 0. Its values have five or six digits, as a device's do, and one in a thousand is bad.
func (p *Plant) Reading(number int) *pb.Record {
	round, index := number/p.DeviceCount(), number%p.DeviceCount()
	at := p.Start.Add(time.Duration(round)*p.Period + time.Duration(index)*p.Period/time.Duration(p.DeviceCount())).Truncate(time.Millisecond)
	device := p.Device(index)
	reading := &pb.Reading{DeviceId: device.GetId(), Loop: device.GetLoop(), Tag: device.GetTag(), Time: timestamppb.New(at)}
	for i, name := range Variables {
		v := Celsius(name, math.Round(1e4*(20+10*math.Sin(float64(round)/100+float64(index+i))))/1e4)
		v.Slot = name
		if (round+index+i)%1000 == 0 {
			v.Quality = pb.Quality_QUALITY_BAD
		}
		reading.Variables = append(reading.Variables, v)
	}
	return &pb.Record{Entry: &pb.Record_Reading{Reading: reading}}
}

// Opened is closed from the start.
func (*Plant) Opened() <-chan struct{} {
	opened := make(chan struct{})
	close(opened)
	return opened
}

// Head is the last sequence number, which never moves.
func (p *Plant) Head() (sequence int64, grown <-chan struct{}) {
	return int64(p.DeviceCount() + p.Readings()), nil
}

// Runs has one run, which is named after the plant's start.
func (p *Plant) Runs() []store.Run {
	head, _ := p.Head()
	return []store.Run{{ID: p.Start.Format(time.RFC3339), First: 1, Last: head}}
}

func (p *Plant) Read(_ context.Context, after, through int64, limit int) (entries []store.Entry, _ error) {
	for sequence := after + 1; sequence <= through && len(entries) < limit; sequence++ {
		number := int(sequence - 1)
		if number < p.DeviceCount() {
			entries = append(entries, store.Entry{Sequence: sequence, Record: &pb.Record{Entry: &pb.Record_Device{Device: p.Device(number)}}})
		} else {
			entries = append(entries, store.Entry{Sequence: sequence, Record: p.Reading(number - p.DeviceCount())})
		}
	}
	return entries, nil
}

// Cursor is that of its one follower.
func (p *Plant) Cursor(string) int64 { return p.cursor.Load() }

// SetCursor moves it.
func (p *Plant) SetCursor(_ string, sequence int64) { p.cursor.Store(sequence) }

// Backlog counts what the follower lacks.
func (p *Plant) Backlog(context.Context, string) (store.Backlog, error) {
	head, _ := p.Head()
	return store.Backlog{Count: head - p.cursor.Load()}, nil
}

// Devices has none, since they are among the records.
func (*Plant) Devices(context.Context) ([]*pb.Device, error) { return nil, nil }

// Backups has none.
func (*Plant) Backups(context.Context, string, int) ([]*pb.Backup, error) { return nil, nil }

// TrailID names an empty audit trail.
func (*Plant) TrailID() string { return "plant" }

// AuditEntries has none.
func (*Plant) AuditEntries(context.Context, int64, int) ([]store.AuditEntry, error) { return nil, nil }
