// Package storetest is the conformance suite that every store.History must pass.
package storetest

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store"
)

// Epoch is ten seconds before a month begins, so that the suite's records straddle two partitions.
var Epoch = time.Date(2026, 11, 30, 23, 59, 50, 0, time.UTC)

// At is a time some seconds after Epoch.
func At(seconds float64) time.Time { return Epoch.Add(time.Duration(seconds * float64(time.Second))) }

// Celsius is a good value in °C.
func Celsius(name string, value float64) *pb.Variable {
	return &pb.Variable{Name: name, Value: &value, Unit: "°C", UnitCode: 32, Ucum: "Cel", Quality: pb.Quality_QUALITY_GOOD, Limit: pb.Limit_LIMIT_NONE}
}

// Reading makes a record of a device on the loop "line1".
func Reading(device string, at time.Time, variables ...*pb.Variable) *pb.Record {
	return &pb.Record{Entry: &pb.Record_Reading{Reading: &pb.Reading{DeviceId: device, Loop: "line1", Time: timestamppb.New(at), Variables: variables}}}
}

func event(seconds float64, kind pb.EventKind, loop, device, text string) *pb.Record {
	return &pb.Record{Entry: &pb.Record_Event{Event: &pb.Event{Time: timestamppb.New(At(seconds)), Kind: kind, Loop: loop, DeviceId: device, Text: text, Gateway: "test"}}}
}

const hostile = `'); DROP TABLE records; -- ü%_\`

// Records is what a store must hold when it is given to Run.
func Records() []*pb.Record {
	fahrenheit := Celsius("pv", 77)
	fahrenheit.Unit, fahrenheit.UnitCode, fahrenheit.Ucum = "°F", 33, "[degF]"
	absent := Celsius("pv", 0)
	absent.Value, absent.Quality, absent.Limit = nil, pb.Quality_QUALITY_BAD, pb.Limit_LIMIT_UNSPECIFIED
	raised := event(12, pb.EventKind_EVENT_KIND_DIAGNOSTIC_RAISED, "line2", "b", "third")
	raised.GetEvent().Code, raised.GetEvent().Category = "worn", pb.Health_HEALTH_MAINTENANCE_REQUIRED
	raised.GetEvent().Duration = durationpb.New(900*time.Hour + 5*time.Millisecond)
	return []*pb.Record{
		event(0, pb.EventKind_EVENT_KIND_GATEWAY_STARTED, "", "", "first"),
		Reading("a", At(1), Celsius("pv", 7.01), Celsius("sv", 100)),
		Reading("b", At(1), Celsius("pv", 200)),
		Reading("a", At(12), Celsius("pv", 3)),
		Reading("a", At(12), Celsius("pv", 4)),    // the same time
		Reading("a", At(5.001), Celsius("pv", 2)), // the clock has stepped back
		Reading("a", At(13), Celsius("sv", 101), Celsius(hostile, 1)),
		Reading("a", At(14), absent),
		Reading("a", At(15), fahrenheit),
		Reading("a", At(16), Celsius("pv", 0)),
		raised,
		Reading("c", At(1), Celsius("pv", 1)),
		Reading("c", At(2), with(pb.Quality_QUALITY_UNCERTAIN, Celsius("pv", 2))),
		Reading("c", At(3), with(pb.Quality_QUALITY_BAD, Celsius("pv", 1000))),
		Reading("c", At(30), with(pb.Quality_QUALITY_BAD, Celsius("pv", -1000))),
		event(12, pb.EventKind_EVENT_KIND_DEVICE_OFFLINE, "line1", "a", hostile),
		event(3, pb.EventKind_EVENT_KIND_DEVICE_FOUND, "line1", "a", "second"),
	}
}

// Run checks a store that holds Records and nothing else.
func Run(t *testing.T, h store.History) {
	t.Helper()
	t.Run("samples", func(t *testing.T) { samples(t, h) })
	t.Run("buckets", func(t *testing.T) { buckets(t, h) })
	t.Run("variables", func(t *testing.T) {
		names, err := h.Variables(t.Context(), "a", store.Always)
		testkit.Must(t, err)
		slices.Sort(names)
		testkit.Equal(t, "names", strings.Join(names, " "), hostile+" pv sv")
	})
	t.Run("events", func(t *testing.T) { events(t, h) })
}

// pages joins all pages of an answer.
func pages[T any](t *testing.T, size int, ask func(store.Page) ([]T, error), describe func(T) (string, store.Position)) string {
	t.Helper()
	var all []string
	for page := (store.Page{Limit: size}); ; {
		found, err := ask(page)
		testkit.Must(t, err)
		if len(found) > size {
			t.Fatalf("a page of %d has %d", size, len(found))
		}
		for _, item := range found {
			text, position := describe(item)
			all, page.After = append(all, text), &position
		}
		if len(found) < size {
			return strings.Join(all, " ")
		}
	}
}

func samples(t *testing.T, h store.History) {
	for name, c := range map[string]struct {
		query store.SampleQuery
		want  string
	}{
		"in order of time, each with its unit": {store.SampleQuery{DeviceID: "a", Variable: "pv", Span: store.Always}, "7.01°C 2°C 3°C 4°C none°C 77°F 0°C"},
		"start is in, end is out":              {store.SampleQuery{DeviceID: "a", Variable: "pv", Span: store.Span{Start: At(12), End: At(15)}}, "3°C 4°C none°C"},
		"to the millisecond":                   {store.SampleQuery{DeviceID: "a", Variable: "pv", Span: store.Span{Start: At(1.001), End: At(5.002)}}, "2°C"},
		"newest first":                         {store.SampleQuery{DeviceID: "a", Variable: "pv", NewestFirst: true, Span: store.Span{Start: At(5.001), End: At(15)}}, "none°C 4°C 3°C 2°C"},
		"another variable":                     {store.SampleQuery{DeviceID: "a", Variable: "sv", Span: store.Always}, "100°C 101°C"},
		"with one unit of another name":        {store.SampleQuery{DeviceID: "a", Variable: "sv", Also: []store.Series{{Variable: "pv", Unit: "°F"}}, Span: store.Always}, "100°C 101°C 77°F"},
		"a name that looks like SQL":           {store.SampleQuery{DeviceID: "a", Variable: hostile, Span: store.Always}, "1°C"},
		"no such variable":                     {store.SampleQuery{DeviceID: "b", Variable: "sv", Span: store.Always}, ""},
		"no such device":                       {store.SampleQuery{DeviceID: "\x00", Variable: "pv", Span: store.Always}, ""},
	} {
		for _, size := range []int{1, 3, 100} {
			got := pages(t, size, func(page store.Page) ([]store.Sample, error) {
				c.query.Page = page
				return h.Samples(t.Context(), c.query)
			}, func(s store.Sample) (string, store.Position) {
				if s.Value == nil {
					return "none" + s.GetUnit(), s.Position
				}
				return fmt.Sprint(s.GetValue(), s.GetUnit()), s.Position
			})
			testkit.Equal(t, fmt.Sprintf("%s, in pages of %d", name, size), got, c.want)
		}
	}
	found, err := h.Samples(t.Context(), store.SampleQuery{DeviceID: "b", Variable: "pv", Span: store.Always, Page: store.Page{Limit: 1}})
	testkit.Must(t, err)
	want := &pb.Sample{Time: timestamppb.New(At(1)), Value: new(200.0), Unit: "°C", UnitCode: 32, Ucum: "Cel", Quality: pb.Quality_QUALITY_GOOD, Limit: pb.Limit_LIMIT_NONE}
	if len(found) != 1 || !proto.Equal(found[0].Sample, want) {
		t.Errorf("a sample comes back as %v", found)
	}
}

func events(t *testing.T, h store.History) {
	for name, c := range map[string]struct {
		query store.EventQuery
		want  string
	}{
		"all":          {store.EventQuery{Span: store.Always}, "first second third " + hostile},
		"newest first": {store.EventQuery{Span: store.Always, NewestFirst: true}, hostile + " third second first"},
		"by device":    {store.EventQuery{Span: store.Always, DeviceID: "a"}, "second " + hostile},
		"by loop":      {store.EventQuery{Span: store.Always, Loops: []string{"line2", "line3"}}, "third"},
		"by kind": {store.EventQuery{Span: store.Always, Kinds: []pb.EventKind{
			pb.EventKind_EVENT_KIND_GATEWAY_STARTED, pb.EventKind_EVENT_KIND_DIAGNOSTIC_RAISED,
		}}, "first third"},
		"by time":            {store.EventQuery{Span: store.Span{Start: At(0), End: At(12)}}, "first second"},
		"by time, backwards": {store.EventQuery{Span: store.Span{Start: At(0), End: At(12)}, NewestFirst: true}, "second first"},
	} {
		for _, size := range []int{1, 100} {
			got := pages(t, size, func(page store.Page) ([]store.Event, error) {
				c.query.Page = page
				return h.Events(t.Context(), c.query)
			}, func(e store.Event) (string, store.Position) { return e.GetText(), e.Position })
			testkit.Equal(t, fmt.Sprintf("%s, in pages of %d", name, size), got, c.want)
		}
	}
	found, err := h.Events(t.Context(), store.EventQuery{DeviceID: "b", Span: store.Always, Page: store.Page{Limit: 1}})
	testkit.Must(t, err)
	if len(found) != 1 || !proto.Equal(found[0].Event, Records()[10].GetEvent()) {
		t.Errorf("an event comes back as %v", found)
	}
}

func with(quality pb.Quality, v *pb.Variable) *pb.Variable {
	v.Quality = quality
	return v
}

func buckets(t *testing.T, h store.History) {
	for name, c := range map[string]struct {
		query store.BucketQuery
		want  string
	}{
		"units stay apart": {
			store.BucketQuery{DeviceID: "a", Origin: Epoch, Step: 10 * time.Second, Span: store.Always},
			"0s °C 2/0 2 7.01 4.505 2 GOOD; 10s °C 4/1 0 4 2.333 0 BAD; 10s °F 1/0 77 77 77 77 GOOD",
		},
		"across the end of a month, the last of two at one time": {
			store.BucketQuery{DeviceID: "a", Origin: At(5), Step: 8 * time.Second, Span: store.Span{Start: At(5), End: At(13)}},
			"5s °C 3/0 2 4 3 4 GOOD",
		},
		"before the origin": {
			store.BucketQuery{DeviceID: "b", Origin: At(100), Step: 7 * time.Second, Span: store.Always},
			"-5s °C 1/0 200 200 200 200 GOOD",
		},
		"bad values count, and weigh nothing": {
			store.BucketQuery{DeviceID: "c", Origin: Epoch, Step: 10 * time.Second, Span: store.Always},
			"0s °C 3/1 1 2 1.5 2 BAD; 30s °C 1/1 BAD",
		},
		"uncertain values weigh": {
			store.BucketQuery{DeviceID: "c", Origin: Epoch, Step: time.Minute, Span: store.Span{Start: Epoch, End: At(3)}},
			"0s °C 2/0 1 2 1.5 2 UNCERTAIN",
		},
	} {
		c.query.Variable = "pv"
		found, err := h.Buckets(t.Context(), c.query)
		testkit.Must(t, err)
		var got []string
		for _, bucket := range store.Merge(found) {
			b := bucket.Message()
			text := fmt.Sprintf("%s %s %d/%d", b.GetTime().AsTime().Sub(Epoch), b.GetUnit(), b.GetCount(), b.GetBadCount())
			if b.Mean != nil {
				text += fmt.Sprintf(" %v %v %.4g %v", b.GetMin(), b.GetMax(), b.GetMean(), b.GetLast())
			}
			got = append(got, text+" "+strings.TrimPrefix(b.GetQuality().String(), "QUALITY_"))
		}
		testkit.Equal(t, name, strings.Join(got, "; "), c.want)
	}
}
