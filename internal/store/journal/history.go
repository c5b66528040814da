package journal

import (
	"context"
	"slices"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/store"
)

// shortTail is the most records that are quicker to go through in sequence than to find by index.
const shortTail = 5000

// Since is the history of the records after a sequence number.
func (j *Journal) Since(sequence int64) store.History { return history{j, sequence} }

type history struct {
	journal *Journal
	after   int64
}

// table names the records, and keeps SQLite off the indexes when only a short tail is wanted.
func (h history) table() string {
	if head, _ := h.journal.Head(); head-h.after <= shortTail {
		return "records NOT INDEXED"
	}
	return "records"
}

// readings passes on a device's readings in order of position.
func (h history) readings(ctx context.Context, device string, from store.Position, span store.Span, take func(store.Entry) bool) error {
	return h.journal.scan(ctx, `
		SELECT sequence, body FROM `+h.table()+`
		WHERE kind = 1 AND device = ? AND time >= ? AND time < ? AND (time, sequence) > (?, ?) AND sequence > ?
		ORDER BY time, sequence`,
		[]any{device, from.Time.UnixMicro(), span.End.UnixMicro(), from.Time.UnixMicro(), from.Sequence, h.after}, take)
}

func (h history) Samples(ctx context.Context, q store.SampleQuery) ([]store.Sample, error) {
	var samples []store.Sample
	err := h.readings(ctx, q.DeviceID, q.From(q.Span, false), q.Span, func(e store.Entry) bool {
		if sample, ok := sampleOf(e, q.Variable); ok {
			samples = append(samples, sample)
		}
		return len(samples) < q.Limit
	})
	return samples, err
}

func sampleOf(e store.Entry, variable string) (store.Sample, bool) {
	reading := e.GetReading()
	for _, v := range reading.GetVariables() {
		if v.GetName() == variable {
			return store.Sample{
				Position: store.Position{Time: reading.GetTime().AsTime(), Sequence: e.Sequence},
				Sample: &pb.Sample{
					Time: reading.GetTime(), Value: v.Value, Quality: v.GetQuality(), Limit: v.GetLimit(),
					Unit: v.GetUnit(), UnitCode: v.GetUnitCode(), Ucum: v.GetUcum(),
				},
			}, true
		}
	}
	return store.Sample{}, false
}

func (h history) Events(ctx context.Context, q store.EventQuery) ([]store.Event, error) {
	beyond, order := ">", "time, sequence"
	if q.NewestFirst {
		beyond, order = "<", "time DESC, sequence DESC"
	}
	from := q.From(q.Span, q.NewestFirst)
	var events []store.Event
	err := h.journal.scan(ctx, `
		SELECT sequence, body FROM `+h.table()+`
		WHERE kind = 2 AND ?1 IN ('', device) AND time >= ?2 AND time < ?3 AND (time, sequence) `+beyond+` (?4, ?5) AND sequence > ?6
		ORDER BY `+order,
		[]any{q.DeviceID, q.Start.UnixMicro(), q.End.UnixMicro(), from.Time.UnixMicro(), from.Sequence, h.after},
		func(e store.Entry) bool {
			event := e.GetEvent()
			if (q.Loop == "" || q.Loop == event.GetLoop()) && (len(q.Kinds) == 0 || slices.Contains(q.Kinds, event.GetKind())) {
				events = append(events, store.Event{Position: store.Position{Time: event.GetTime().AsTime(), Sequence: e.Sequence}, Event: event})
			}
			return len(events) < q.Limit
		})
	return events, err
}
