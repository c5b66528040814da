package store_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store"
)

const (
	good      = pb.Quality_QUALITY_GOOD
	uncertain = pb.Quality_QUALITY_UNCERTAIN
	bad       = pb.Quality_QUALITY_BAD
)

func point(clock string, sequence int64, value float64, quality pb.Quality) store.Point {
	return store.PointOf(at(clock).UnixMicro(), sequence, &pb.Variable{Value: &value, Quality: quality})
}

func TestABucketSumsUpTheValuesThatAreNotBad(t *testing.T) {
	absent := store.PointOf(at("3m").UnixMicro(), 3, &pb.Variable{Quality: good})
	for _, c := range []struct {
		name   string
		points []store.Point
		want   string
	}{
		{"values below zero", []store.Point{point("1m", 1, -2, good), point("2m", 2, -6, good)}, "QUALITY_GOOD, 0 of 2 bad, -6 -4 -2, last -6"},
		{"an uncertain value", []store.Point{point("1m", 1, 2, good), point("2m", 2, 4, uncertain)}, "QUALITY_UNCERTAIN, 0 of 2 bad, 2 3 4, last 4"},
		{"a bad value", []store.Point{point("1m", 1, 2, uncertain), point("2m", 2, 99, bad)}, "QUALITY_BAD, 1 of 2 bad, 2 2 2, last 2"},
		{"no value, or no quality", []store.Point{absent, point("4m", 4, 7, pb.Quality_QUALITY_UNSPECIFIED)}, "QUALITY_BAD, 2 of 2 bad"},
		{"a clock that stepped back", []store.Point{point("2m", 1, 1, good), point("1m", 2, 3, good)}, "QUALITY_GOOD, 0 of 2 bad, 1 2 3, last 1"},
		{"two at one time", []store.Point{point("1m", 1, 1, good), point("1m", 2, 3, good)}, "QUALITY_GOOD, 0 of 2 bad, 1 2 3, last 3"},
		{"a sum that rounds up", slices.Repeat([]store.Point{point("1m", 1, 0.1, good)}, 3), "QUALITY_GOOD, 0 of 3 bad, 0.1 0.1 0.1, last 0.1"},
	} {
		for _, order := range []string{"in order", "in reverse"} {
			var bucket store.Bucket
			for _, p := range c.points {
				bucket.Add(p)
			}
			m := bucket.Message()
			got := fmt.Sprintf("%s, %d of %d bad", m.GetQuality(), m.GetBadCount(), m.GetCount())
			if m.Mean != nil {
				got += fmt.Sprintf(", %v %v %v, last %v", m.GetMin(), m.GetMean(), m.GetMax(), m.GetLast())
			}
			Equal(t, c.name+" "+order, got, c.want)
			slices.Reverse(c.points)
		}
	}
}

// Both stores have this byte on disk.
func TestAStateHasTheQualityInThreeBitsAndTheLimitAboveThem(t *testing.T) {
	Equal(t, "the state", store.Point{Quality: 3, Limit: 4}.State(), 0b100_011)
	quality, limit := store.SplitState(0b11_010_001)
	Equal(t, "the quality and the limit", [2]uint8{quality, limit}, [2]uint8{1, 2})
}

func TestStepsAreCountedFromTheOriginInBothDirections(t *testing.T) {
	shifts := store.BucketQuery{Origin: at("6h"), Step: 8 * time.Hour}
	for moment, want := range map[string]string{"6h": "6h", "13h59m59.999999s": "6h", "14h": "14h", "5h59m": "-2h", "-2h": "-2h", "-2h1us": "-10h"} {
		Equal(t, "the start of the shift at "+moment, shifts.StartOf(at(moment)).UTC(), at(want))
	}
}

func TestSamplesAreSummarisedByFiveMinutesHoursAndDays(t *testing.T) {
	levels := store.Summarise([]store.Point{
		point("8h5m", 2, 4, good), point("8h", 3, 1, good), point("8h4m59s", 1, 2, good), point("9h7m", 4, 8, good), point("24h", 5, 16, good),
	})
	for level, want := range []string{
		"14 08:00 sum 3 #1-3; 14 08:05 sum 4 #2-2; 14 09:05 sum 8 #4-4; 15 00:00 sum 16 #5-5",
		"14 08:00 sum 7 #1-3; 14 09:00 sum 8 #4-4; 15 00:00 sum 16 #5-5",
		"14 00:00 sum 15 #1-4; 15 00:00 sum 16 #5-5",
	} {
		var got []string
		for _, s := range levels[level] {
			got = append(got, fmt.Sprintf("%s sum %v #%d-%d", time.UnixMicro(s.Start).UTC().Format("2 15:04"), s.Sum, s.FirstRecord, s.LastRecord))
		}
		Equal(t, fmt.Sprint("the summaries by ", store.Steps[level]), strings.Join(got, "; "), want)
	}
}

// everyMinute is a series with a sample at the start of each minute. It counts what is read of it.
type everyMinute struct {
	expiredUntil time.Time // before it, only the hours and days are left
	rowsRead     int
}

func (s *everyMinute) Summaries(_ context.Context, step time.Duration, ranges []store.Range, take func(*store.Summary)) error {
	s.each(step, ranges, func(start time.Time) {
		hasExpired := start.Before(s.expiredUntil)
		tally := store.Tally{Count: int64(step / time.Minute)}
		take(&store.Summary{Start: start.UnixMicro(), Tally: tally, HasExpired: hasExpired, HasNoParts: hasExpired && step == time.Hour})
	})
	return nil
}

func (s *everyMinute) Points(_ context.Context, ranges []store.Range, take func(store.Point, bool)) error {
	s.each(time.Minute, ranges, func(start time.Time) { take(store.Point{Micros: start.UnixMicro()}, false) })
	return nil
}

// each visits the starts of the steps that begin in the ranges.
func (s *everyMinute) each(step time.Duration, ranges []store.Range, visit func(time.Time)) {
	for _, r := range ranges {
		for start := time.UnixMicro(r.From).Truncate(step); start.UnixMicro() < r.To; start = start.Add(step) {
			if start.UnixMicro() >= r.From {
				s.rowsRead++
				visit(start)
			}
		}
	}
}

func TestBucketsAreMadeOfTheCoarsestSummariesThatFit(t *testing.T) {
	for _, c := range []struct {
		name         string
		span         store.Span
		step         time.Duration
		expiredUntil string
		want         string
		wantRows     int
	}{
		{"whole days", span("0h", "48h"), 24 * time.Hour, "0h", "00:00 1440, 00:00 1440", 2},
		{"shifts", span("6h", "22h"), 8 * time.Hour, "0h", "06:00 480, 14:00 480", 16},
		{"half hours", span("8h", "9h"), 30 * time.Minute, "0h", "08:00 30, 08:30 30", 1 + 12},
		// Two hours, the five-minute summaries from 08:55 to 09:10, and the samples of 08:58, 08:59, 09:10 and 09:11.
		{"odd ends", span("8h58m", "9h12m"), time.Hour, "0h", "08:58 14", 2 + 4 + 4},
		{"an expired hour counts where it begins", span("8h", "10h"), 30 * time.Minute, "9h", "08:00 60 expired, 09:00 30, 09:30 30", 2 + 12},
		{"an expired hour that begins earlier does not", span("8h30m", "9h30m"), 30 * time.Minute, "9h", "09:00 30", 2 + 6},
	} {
		series := &everyMinute{expiredUntil: at(c.expiredUntil)}
		binner := store.BucketQuery{Origin: c.span.Start, Step: c.step, Span: c.span}.Binner("bar")
		Must(t, binner.AddSeries(t.Context(), series))
		Equal(t, c.name, counts(store.Merge(binner.Buckets())), c.want)
		Equal(t, "the rows read for "+c.name, series.rowsRead, c.wantRows)
	}
}

func counts(buckets []store.Bucket) string {
	var all []string
	for _, b := range buckets {
		text := fmt.Sprint(clock(b.Start), " ", b.Count)
		if b.HasExpired {
			text += " expired"
		}
		all = append(all, text)
	}
	return strings.Join(all, ", ")
}

func TestBucketsOfDifferentUnitsAreNeverMerged(t *testing.T) {
	merged := store.Merge([]store.Bucket{
		{Start: at("9h"), Unit: "bar", Tally: store.Tally{Count: 1}},
		{Start: at("8h"), Unit: "psi", Tally: store.Tally{Count: 2}},
		{Start: at("8h"), Unit: "bar", Tally: store.Tally{Count: 4}},
		{Start: at("8h"), Unit: "bar", Tally: store.Tally{Count: 8}, HasExpired: true},
	})
	Equal(t, "the buckets", counts(merged), "08:00 12 expired, 08:00 2, 09:00 1")
}
