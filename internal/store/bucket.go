package store

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
)

// BucketQuery asks for a variable's samples summed up by steps of time.
type BucketQuery struct {
	DeviceID string
	Variable string
	Also     []Series  // where it has been stored under another name
	Origin   time.Time // where some step begins
	Step     time.Duration
	Span
}

// OfSamples asks for the same variable and span.
func (q BucketQuery) OfSamples() SampleQuery {
	return SampleQuery{DeviceID: q.DeviceID, Variable: q.Variable, Also: q.Also, Span: q.Span}
}

// StartOf returns when the step that holds a time begins.
func (q BucketQuery) StartOf(t time.Time) time.Time {
	origin := q.Origin.UnixMicro()
	return time.UnixMicro(origin + Floor(t.UnixMicro()-origin, q.Step))
}

// Bucket sums up samples of one unit in one step.
type Bucket struct {
	Start time.Time
	Unit  string
	Tally
	// HasExpired says that some of its samples are gone, and were counted by their summaries.
	HasExpired bool
}

// Merge sorts buckets, and joins those of the same step and unit.
func Merge(buckets []Bucket) (merged []Bucket) {
	order := func(a, b Bucket) int { return cmp.Or(a.Start.Compare(b.Start), strings.Compare(a.Unit, b.Unit)) }
	slices.SortStableFunc(buckets, order)
	for _, b := range buckets {
		if len(merged) == 0 || order(merged[len(merged)-1], b) != 0 {
			merged = append(merged, b)
			continue
		}
		last := &merged[len(merged)-1]
		last.Absorb(&b.Tally)
		last.HasExpired = last.HasExpired || b.HasExpired
	}
	return merged
}

// Message is the bucket as the API gives it.
func (b *Bucket) Message() *pb.Bucket {
	m := &pb.Bucket{
		Time: timestamppb.New(b.Start), Unit: b.Unit, Quality: b.Worst(), SummariesOnly: b.HasExpired,
		Count: uint32(b.Count), BadCount: uint32(b.Bad), UncertainCount: uint32(b.Uncertain),
	}
	if b.Values() > 0 {
		m.Min = new(b.Min)
		m.Max = new(b.Max)
		m.Last = new(b.Last)
		// Rounding errors in the sum must not move the mean outside the minimum and the maximum.
		m.Mean = new(min(max(b.Sum/float64(b.Values()), b.Min), b.Max))
	}
	return m
}

// Binner sorts the samples and summaries of one series into the buckets of a query.
type Binner struct {
	unit           string
	step           time.Duration
	origin         int64
	span           Range
	buckets        map[int64]*Bucket // by start
	latest         *Bucket
	latestInMicros Range
}

// Binner starts with no buckets.
func (q BucketQuery) Binner(unit string) *Binner {
	return &Binner{unit: unit, step: q.Step, origin: q.Origin.UnixMicro(), span: q.Range(), buckets: map[int64]*Bucket{}}
}

func (b *Binner) stepAt(micros int64) Range {
	start := b.origin + Floor(micros-b.origin, b.step)
	return Range{start, start + b.step.Microseconds()}
}

func (b *Binner) bucketAt(micros int64) *Bucket {
	if b.latestInMicros.Has(micros) {
		return b.latest
	}
	b.latestInMicros = b.stepAt(micros)
	start := b.latestInMicros.From
	if b.buckets[start] == nil {
		b.buckets[start] = &Bucket{Start: time.UnixMicro(start), Unit: b.unit}
	}
	b.latest = b.buckets[start]
	return b.latest
}

// Add passes over a point that lies outside the query's span.
func (b *Binner) Add(p Point, hasExpired bool) {
	if b.span.Has(p.Micros) {
		bucket := b.bucketAt(p.Micros)
		bucket.Add(p)
		bucket.HasExpired = bucket.HasExpired || hasExpired
	}
}

// Absorb counts samples in the bucket that holds a time.
func (b *Binner) Absorb(micros int64, t *Tally, hasExpired bool) {
	bucket := b.bucketAt(micros)
	bucket.Absorb(t)
	bucket.HasExpired = bucket.HasExpired || hasExpired
}

// Buckets returns the buckets in any order.
func (b *Binner) Buckets() []Bucket {
	buckets := make([]Bucket, 0, len(b.buckets))
	for _, bucket := range b.buckets {
		buckets = append(buckets, *bucket)
	}
	return buckets
}
