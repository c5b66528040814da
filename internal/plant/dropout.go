package plant

import (
	"fmt"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
)

// returnEvent tells that a silent device answers again, and how long its drop-out has lasted.
func (e *deviceEntry) returnEvent(next *pb.Device) *pb.Event {
	where := place(next)
	if next.GetAnswersOn() != "" {
		where = "but on the port of " + next.GetAnswersOn()
	}
	event := &pb.Event{Kind: pb.EventKind_EVENT_KIND_DEVICE_ONLINE, Text: "it answers again, " + where}
	lastAnswer := e.live.GetLastSeenTime()
	silence := next.GetLastSeenTime().AsTime().Sub(lastAnswer.AsTime())
	if lastAnswer == nil || silence <= 0 {
		return event // the length is unknown, as when the clock has been set back
	}
	event.Duration = durationpb.New(silence)
	event.Text = fmt.Sprintf("it answers again after %s of silence, %s", lengthInWords(silence), where)
	hasAnsweredSinceStart := e.description != nil
	if !hasAnsweredSinceStart {
		event.Text += "; the gateway was not running for some of that time"
	}
	return event
}

// lengthInWords writes a length of time in its largest unit and the next, as in "12 min 5 s" or "3 d".
func lengthInWords(length time.Duration) string {
	units := []struct {
		name string
		size time.Duration
	}{{"d", 24 * time.Hour}, {"h", time.Hour}, {"min", time.Minute}, {"s", time.Second}}
	for i, large := range units[:len(units)-1] {
		small := units[i+1]
		rounded := length.Round(small.size)
		whole, rest := rounded/large.size, rounded%large.size/small.size
		switch {
		case length.Round(time.Second) < large.size:
			continue
		case rest == 0:
			return fmt.Sprintf("%d %s", whole, large.name)
		}
		return fmt.Sprintf("%d %s %d %s", whole, large.name, rest, small.name)
	}
	return fmt.Sprintf("%d s", length.Round(time.Second)/time.Second)
}
