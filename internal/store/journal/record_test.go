package journal

import (
	"fmt"
	"math"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store/storetest"
)

func oneOfEachKind() []*pb.Record {
	at := timestamppb.New(storetest.At(0.875))
	return []*pb.Record{
		storetest.Reading("26f1000001", at.AsTime(), storetest.Celsius("pv", 1.75), storetest.Celsius("sv", 0)),
		{Entry: &pb.Record_Event{Event: &pb.Event{Time: at, Kind: pb.EventKind_EVENT_KIND_DEVICE_FOUND, DeviceId: "26f1000001", Text: "found"}}},
		{Entry: &pb.Record_Device{Device: &pb.Device{Id: "26f1000001", Tag: "TT-1", LastSeenTime: at, Diagnostics: []*pb.Diagnostic{{Code: "worn", Since: at}}}}},
		{Entry: &pb.Record_Backup{Backup: &pb.Backup{DeviceId: "26f1000001", Time: at, Values: map[string]*structpb.Value{"damping": structpb.NewNumberValue(1.75)}}}},
	}
}

// eachFlip passes on the row with each bit of its body changed in turn.
func eachFlip(r row, try func(name string, changed row)) {
	for bit := range 8 * len(r.body) {
		changed := r
		changed.body = append([]byte(nil), r.body...)
		changed.body[bit/8] ^= 1 << (bit % 8)
		try(fmt.Sprint("kind ", r.kind, ", bit ", bit), changed)
	}
}

func TestEveryChangedBitOfABodyIsFound(t *testing.T) {
	t.Parallel()
	for _, record := range oneOfEachKind() {
		r, err := rowOf(record)
		Must(t, err)
		read, found := r.check()
		Equal(t, "unchanged", found == intact && proto.Equal(read, record), true)
		eachFlip(r, func(name string, changed row) {
			_, found := changed.check()
			Equal(t, name, found, damaged)
		})
	}
}

func TestWhatPassesWithoutAChecksumCanBeServedAndIsWhereItWas(t *testing.T) {
	t.Parallel()
	for _, record := range oneOfEachKind() {
		r := columnsOf(record, time.Now())
		r.body, _ = proto.Marshal(record)
		_, found := r.check()
		Equal(t, "unchanged", found, intact)
		eachFlip(r, func(name string, changed row) {
			read, found := changed.check()
			if found == damaged {
				return
			}
			_, err := protojson.Marshal(read)
			Equal(t, name+": its JSON", fmt.Sprint(err), "<nil>")
			own := columnsOf(read, r.time)
			Equal(t, name+": its place", fmt.Sprint(own.device, own.time.UnixMicro()), fmt.Sprint("26f1000001", r.time.UnixMicro()))
			for _, v := range read.GetReading().GetVariables() {
				Equal(t, name+": a number", math.IsNaN(v.GetValue()) || math.IsInf(v.GetValue(), 0), false)
			}
		})
	}
}
