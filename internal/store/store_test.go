package store_test

import (
	"fmt"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store"
)

// at is a time of day, such as 8h30m, on the day of these tests.
func at(clock string) time.Time {
	sinceMidnight, err := time.ParseDuration(clock)
	if err != nil {
		panic(err)
	}
	return time.Date(2026, 3, 14, 0, 0, 0, 0, time.UTC).Add(sinceMidnight)
}

func span(start, end string) store.Span { return store.Span{Start: at(start), End: at(end)} }

func clock(t time.Time) string { return t.UTC().Format("15:04") }

func TestASpanIsCutToTheTimeThatADeviceServed(t *testing.T) {
	stamp := func(clock string) *timestamppb.Timestamp { return timestamppb.New(at(clock)) }
	for _, c := range []struct {
		name   string
		tenure *pb.Tenure
		want   string
	}{
		{"always", &pb.Tenure{}, "08:00-12:00"},
		{"since nine", &pb.Tenure{StartTime: stamp("9h")}, "09:00-12:00"},
		{"from seven to ten", &pb.Tenure{StartTime: stamp("7h"), EndTime: stamp("10h")}, "08:00-10:00"},
		{"until eight", &pb.Tenure{EndTime: stamp("8h")}, "empty"},
		{"since one", &pb.Tenure{StartTime: stamp("13h")}, "empty"},
	} {
		part := span("8h", "12h").During(c.tenure)
		got := clock(part.Start) + "-" + clock(part.End)
		if part.IsEmpty() {
			got = "empty"
		}
		Equal(t, c.name, got, c.want)
	}
}

func TestAPageGoesOnAtTheTimeOfTheLastRecordSinceOthersMayShareIt(t *testing.T) {
	whole := span("8h", "12h")
	for _, c := range []struct {
		after       string
		newestFirst bool
		wantFrom    string
		wantSpan    store.Span
	}{
		{"", false, "08:00 #0", whole},
		{"7h", false, "08:00 #0", whole},
		{"8h", false, "08:00 #5", whole},
		{"9h", false, "09:00 #5", span("9h", "12h")},
		{"", true, "12:00 #0", whole},
		{"12h", true, "12:00 #0", whole},
		{"9h", true, "09:00 #5", span("8h", "9h1us")},
	} {
		var page store.Page
		if c.after != "" {
			page.After = &store.Position{Time: at(c.after), Sequence: 5}
		}
		from, left := page.Remaining(whole, c.newestFirst)
		what := fmt.Sprintf("after %q, newest first %t", c.after, c.newestFirst)
		Equal(t, "the position "+what, fmt.Sprint(clock(from.Time), " #", from.Sequence), c.wantFrom)
		Equal(t, "the span "+what, left, c.wantSpan)
	}
}
