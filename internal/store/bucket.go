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

// StartOf returns when the step that holds a time begins.
func (q BucketQuery) StartOf(t time.Time) time.Time {
	step := q.Step.Microseconds()
	into := ((t.UnixMicro()-q.Origin.UnixMicro())%step + step) % step
	return time.UnixMicro(t.UnixMicro() - into)
}

// Bucket sums up samples of one unit in one step.
type Bucket struct {
	Start time.Time
	Unit  string
	Count int
	Worst pb.Quality
	// Values counts the samples that are not bad. The rest is about those alone.
	Values              int
	Min, Max, Sum, Last float64
	LastAt              Position
}

// BucketOf makes the bucket of a single sample.
func (q BucketQuery) BucketOf(s Sample) Bucket {
	b := Bucket{Start: q.StartOf(s.Position.Time), Unit: s.GetUnit(), Count: 1, Worst: s.GetQuality()}
	if v := s.GetValue(); s.Value != nil && s.GetQuality() != pb.Quality_QUALITY_BAD {
		b.Values, b.Min, b.Max, b.Sum, b.Last, b.LastAt = 1, v, v, v, v, s.Position
	}
	return b
}

// Absorb adds another bucket, and reports false if that is of another step or unit.
func (b *Bucket) Absorb(other Bucket) bool {
	if !b.Start.Equal(other.Start) || b.Unit != other.Unit {
		return false
	}
	if b.Values == 0 {
		*b, other = other, *b
	}
	b.Count, b.Worst = b.Count+other.Count, max(b.Worst, other.Worst)
	if other.Values > 0 {
		b.Values, b.Min, b.Max, b.Sum = b.Values+other.Values, min(b.Min, other.Min), max(b.Max, other.Max), b.Sum+other.Sum
		if other.LastAt.Compare(b.LastAt) > 0 {
			b.Last, b.LastAt = other.Last, other.LastAt
		}
	}
	return true
}

// Merge sorts buckets, and joins those of the same step and unit.
func Merge(buckets []Bucket) (merged []Bucket) {
	slices.SortFunc(buckets, func(a, b Bucket) int { return cmp.Or(a.Start.Compare(b.Start), strings.Compare(a.Unit, b.Unit)) })
	for _, b := range buckets {
		if len(merged) == 0 || !merged[len(merged)-1].Absorb(b) {
			merged = append(merged, b)
		}
	}
	return merged
}

// Message converts the bucket.
func (b *Bucket) Message() *pb.Bucket {
	m := &pb.Bucket{Time: timestamppb.New(b.Start), Unit: b.Unit, Count: uint32(b.Count), BadCount: uint32(b.Count - b.Values), Quality: b.Worst}
	if b.Values > 0 {
		// Rounding in the sum must not put the mean of equal values beside them.
		m.Min, m.Max, m.Last, m.Mean = new(b.Min), new(b.Max), new(b.Last), new(min(max(b.Sum/float64(b.Values), b.Min), b.Max))
	}
	return m
}
