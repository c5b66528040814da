package storetest

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"
	"pgregory.net/rapid"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store"
)

// Rough is the span of RoughRecords: five days around the end of a month.
var Rough = store.Span{Start: time.Date(2026, 11, 28, 0, 0, 0, 0, time.UTC), End: time.Date(2026, 12, 3, 0, 0, 0, 0, time.UTC)}

// RoughRecords are readings of device "r" with all that makes summaries hard: bursts and silences, samples on the edges of
// steps and at one time, a clock that steps back, changes of unit and loop, and bad samples. They are the same on every run.
func RoughRecords(count int) (records []*pb.Record) {
	random := rand.New(rand.NewPCG(14, 1))
	length := Rough.End.Sub(Rough.Start)
	at := Rough.Start
	for range count {
		switch dice := random.IntN(100); {
		case dice < 2:
			at = Rough.Start.Add(time.Duration(random.Int64N(length.Microseconds())) * time.Microsecond)
		case dice < 6:
			step := store.Steps[random.IntN(len(store.Steps))]
			at = at.Truncate(step).Add(step - time.Duration(random.IntN(2))*time.Microsecond)
		case dice > 10:
			at = at.Add(time.Duration(random.IntN(90_000)) * time.Millisecond)
		}
		at = Rough.Start.Add(at.Sub(Rough.Start) % length)
		record := Reading("r", at, roughVariables(random)...)
		if random.IntN(20) == 0 {
			record.GetReading().Loop = "line2"
		}
		records = append(records, record)
	}
	return records
}

// roughVariables has values that are sixteenths, so that their sums are exact in any order.
func roughVariables(random *rand.Rand) (variables []*pb.Variable) {
	for _, name := range []string{"pv", "sv", "tv", "qv", "fifth", "sixth", "seventh"} {
		v := Celsius(name, float64(random.IntN(4000)-2000)/16)
		switch random.IntN(12) {
		case 0, 1:
			continue
		case 2:
			v.Quality = pb.Quality_QUALITY_UNCERTAIN
			v.Limit = pb.Limit_LIMIT_CONSTANT
		case 3:
			v.Quality = pb.Quality_QUALITY_BAD
		case 4:
			v.Quality = pb.Quality_QUALITY_BAD
			v.Value = nil
		case 5:
			v.Unit = "K"
		}
		variables = append(variables, v)
	}
	return variables
}

// CheckTrends asks a store random questions, and compares its answers with what the records alone give.
func CheckTrends(t *testing.T, h store.History, records []*pb.Record) {
	t.Helper()
	sorted := slices.Clone(records)
	slices.SortStableFunc(sorted, func(a, b *pb.Record) int { return timeOf(a).Compare(timeOf(b)) })
	testkit.Property(t, func(rt *rapid.T) {
		q := drawQuery(rt)
		found, err := h.Buckets(t.Context(), q)
		if err != nil {
			rt.Fatal(err)
		}
		var got []string
		for _, b := range store.Merge(found) {
			got = append(got, describe(b.Message()))
		}
		checkSame(rt, got, bucketsOf(sorted, q))

		page := store.SampleQuery{DeviceID: "r", Variable: q.Variable, Span: q.Span, NewestFirst: rapid.Bool().Draw(rt, "newest first")}
		page.Limit = rapid.IntRange(1, 40).Draw(rt, "limit")
		got = nil
		for range 2 {
			samples, err := h.Samples(t.Context(), page)
			if err != nil {
				rt.Fatal(err)
			}
			for _, s := range samples {
				got = append(got, describeSample(s.GetTime().AsTime(), &pb.Variable{Value: s.Value, Unit: s.GetUnit(), Quality: s.GetQuality(), Limit: s.GetLimit()}))
				page.After = &s.Position
			}
		}
		want := samplesOf(sorted, page)
		checkSame(rt, got, want[:min(len(want), 2*page.Limit)])
	})
}

func timeOf(r *pb.Record) time.Time { return r.GetReading().GetTime().AsTime() }

func checkSame(rt *rapid.T, got, want []string) {
	if !slices.Equal(got, want) {
		rt.Fatalf("the store gives\n%s\nand the records\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

// drawQuery likes times and steps that are on an edge of the summaries, or just beside one.
func drawQuery(rt *rapid.T) store.BucketQuery {
	grains := []time.Duration{time.Millisecond, time.Second, store.Finest, time.Hour, store.Day}
	length := func(what string, most time.Duration) time.Duration {
		grain := rapid.SampledFrom(grains).Draw(rt, what+"'s grain")
		share := float64(rapid.IntRange(0, 1000).Draw(rt, what)*619%1001) / 1000
		return time.Duration(share*float64(most)).Truncate(grain) + time.Duration(rapid.SampledFrom([]int{0, 0, 1, -1}).Draw(rt, what+"'s offset"))*time.Millisecond
	}
	whole := Rough.End.Sub(Rough.Start)
	q := store.BucketQuery{DeviceID: "r", Variable: rapid.SampledFrom([]string{"pv", "qv", "seventh"}).Draw(rt, "variable"), Span: store.Always}
	q.Origin = Rough.Start.Add(length("origin", whole))
	q.Step = max(length("step", rapid.SampledFrom([]time.Duration{20 * time.Minute, 5 * time.Hour, whole}).Draw(rt, "longest step")), time.Millisecond)
	if rapid.IntRange(0, 3).Draw(rt, "has a span") > 0 {
		q.Start = Rough.Start.Add(length("start", whole/2))
		q.End = q.Start.Add(max(length("length", whole), 0))
	}
	return q
}

func describe(b *pb.Bucket) string {
	return fmt.Sprint(b.GetTime().AsTime().UnixMicro(), b.GetUnit(), b.GetCount(), b.GetBadCount(), b.GetUncertainCount(), b.GetQuality(), b.Min != nil, b.GetMin(), b.GetMax(), b.GetMean(), b.GetLast())
}

func describeSample(at time.Time, v *pb.Variable) string {
	return fmt.Sprint(at.UnixMicro(), v.GetUnit(), v.Value != nil, v.GetValue(), v.GetQuality(), v.GetLimit())
}

func eachSample(sorted []*pb.Record, variable string, span store.Span, take func(time.Time, *pb.Variable)) {
	for _, record := range sorted {
		at := timeOf(record)
		for _, v := range record.GetReading().GetVariables() {
			if v.GetName() == variable && !at.Before(span.Start) && at.Before(span.End) {
				take(at, v)
			}
		}
	}
}

func samplesOf(sorted []*pb.Record, q store.SampleQuery) (samples []string) {
	eachSample(sorted, q.Variable, q.Span, func(at time.Time, v *pb.Variable) { samples = append(samples, describeSample(at, v)) })
	if q.NewestFirst {
		slices.Reverse(samples)
	}
	return samples
}

// bucketsOf shares no code with the stores.
func bucketsOf(sorted []*pb.Record, q store.BucketQuery) (described []string) {
	type key struct {
		start int64
		unit  string
	}
	groups := map[key][]*pb.Variable{}
	var keys []key
	eachSample(sorted, q.Variable, q.Span, func(at time.Time, v *pb.Variable) {
		steps := math.Floor(float64(at.Sub(q.Origin).Microseconds()) / float64(q.Step.Microseconds()))
		k := key{q.Origin.UnixMicro() + int64(steps)*q.Step.Microseconds(), v.GetUnit()}
		if groups[k] == nil {
			keys = append(keys, k)
		}
		groups[k] = append(groups[k], v)
	})
	slices.SortFunc(keys, func(a, b key) int { return cmp.Or(cmp.Compare(a.start, b.start), cmp.Compare(a.unit, b.unit)) })
	for _, k := range keys {
		b := bucketOf(groups[k])
		b.Time = timestamppb.New(time.UnixMicro(k.start))
		described = append(described, describe(b))
	}
	return described
}

func bucketOf(samples []*pb.Variable) *pb.Bucket {
	b := &pb.Bucket{Unit: samples[0].GetUnit(), Count: uint32(len(samples))}
	var values []float64
	sum := 0.0
	for _, v := range samples {
		b.Quality = max(b.GetQuality(), v.GetQuality())
		if v.GetQuality() == pb.Quality_QUALITY_BAD {
			b.BadCount++
			continue
		}
		if v.GetQuality() == pb.Quality_QUALITY_UNCERTAIN {
			b.UncertainCount++
		}
		values = append(values, v.GetValue())
		sum += v.GetValue()
	}
	if values != nil {
		b.Min = new(slices.Min(values))
		b.Max = new(slices.Max(values))
		b.Mean = new(sum / float64(len(values)))
		b.Last = new(values[len(values)-1])
	}
	return b
}
