package api

import (
	"context"
	"fmt"
	"slices"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/plant/access"
	"github.com/hartgate/hartgate/internal/store"
)

// tenant is a device for the time in which it has served a measuring point.
type tenant struct {
	device *pb.Device
	tenure *pb.Tenure // nil for all its life
}

// tenants lists a device, or else all that have served its measuring point, oldest first.
func (b *Backend) tenants(ctx context.Context, d *pb.Device, withPredecessors bool) ([]tenant, error) {
	if !withPredecessors {
		return []tenant{{device: d}}, nil
	}
	caller := access.From(ctx)
	var tenants []tenant
	for _, tenure := range slices.Backward(store.TenuresOf(d)) {
		member, err := b.Plant.Device(tenure.GetDeviceId(), caller.Sees)
		if err != nil {
			member = &pb.Device{Id: tenure.GetDeviceId(), Loop: d.GetLoop()} // only its history is left
		}
		err = caller.NeedLoop(member.GetLoop())
		if err != nil {
			return nil, fmt.Errorf("withPredecessors: %w", err)
		}
		tenants = append(tenants, tenant{member, tenure})
	}
	return tenants, nil
}

// counterpart names a predecessor's variable: the one of the same name, or else the one in the slot that was asked for.
func counterpart(predecessor *pb.Device, name, asked string) string {
	if slices.Contains(variableNames(predecessor), name) {
		return name
	}
	inSlot := variableName(predecessor, asked)
	if slices.Contains(variableNames(predecessor), inSlot) {
		return inSlot
	}
	return name
}

// trend is one variable's history in a span: of one device, or of each that has served a measuring point.
type trend struct {
	history store.Combined
	parts   []trendPart
	// isPartial says that PostgreSQL could not be asked for some answer so far.
	isPartial bool
}

type trendPart struct {
	device *pb.Device
	query  store.SampleQuery
	label  string // the device's ID, where answers are to name it
}

func (b *Backend) trendOf(d *pb.Device, tenants []tenant, asked string, span store.Span) *trend {
	t := &trend{history: b.History}
	name := variableName(d, asked)
	for _, member := range tenants {
		variable := counterpart(member.device, name, asked)
		query := store.SampleQuery{DeviceID: member.device.GetId(), Variable: variable, Also: formerSeries(member.device, variable), Span: span.During(member.tenure)}
		if !query.IsEmpty() {
			t.parts = append(t.parts, trendPart{member.device, query, member.tenure.GetDeviceId()})
		}
	}
	return t
}

func (t *trend) samples(ctx context.Context, page store.Page, newestFirst bool) (all []store.Sample, err error) {
	for _, part := range t.parts {
		q := part.query
		q.Page = page
		q.NewestFirst = newestFirst
		samples, partial, err := t.history.Samples(ctx, q)
		if err != nil {
			return nil, err
		}
		t.isPartial = t.isPartial || partial
		for _, s := range samples {
			s.DeviceId = part.label
		}
		all = append(all, samples...)
	}
	return store.SampleQuery{Page: page, NewestFirst: newestFirst}.Cut(all), nil
}

func (t *trend) expiredHours(ctx context.Context, q store.SampleQuery, span store.Span, limit int) ([]time.Time, error) {
	q.Span = span
	q.Limit = limit
	hours, partial, err := t.history.ExpiredHours(ctx, q)
	t.isPartial = t.isPartial || partial
	return hours, err
}

// firstExpiredHour finds the first hour from a time on for which only summaries are left.
func (t *trend) firstExpiredHour(ctx context.Context, from time.Time) (first time.Time, isFound bool, err error) {
	for _, part := range t.parts {
		hours, err := t.expiredHours(ctx, part.query, part.query.Within(store.Span{Start: from, End: store.Always.End}), 1)
		if err != nil {
			return first, false, err
		}
		if len(hours) > 0 && (!isFound || hours[0].Before(first)) {
			first = hours[0]
			isFound = true
		}
	}
	return first, isFound, nil
}

// hasExpired reports whether summaries have outlived any of the trend's samples.
func (t *trend) hasExpired(ctx context.Context) (hasExpired bool, err error) {
	for i := 0; i < len(t.parts) && !hasExpired && err == nil; i++ {
		hasExpired, err = t.partHasExpired(ctx, t.parts[i].query)
	}
	return hasExpired, err
}

func (t *trend) partHasExpired(ctx context.Context, q store.SampleQuery) (bool, error) {
	hours, err := t.expiredHours(ctx, q, store.Span{Start: q.Start.Truncate(time.Hour), End: q.End}, 2)
	if len(hours) != 1 || !hours[0].Before(q.Start) {
		return len(hours) > 0, err
	}
	// Samples expire from the old end, so none of the span's has if an earlier one of that hour is left.
	q.Span = store.Span{Start: hours[0], End: q.Start}
	q.Page = store.Page{Limit: 1}
	earlier, _, err := t.history.Samples(ctx, q)
	return len(earlier) == 0, err
}

// firstExpired finds where buckets begin from a time on, if they may rest on summaries alone.
func (t *trend) firstExpired(ctx context.Context, steps store.BucketQuery, from time.Time) (first time.Time, isFound bool, err error) {
	// The journal can still cut an hour of which only some samples have expired.
	hour := from.Truncate(time.Hour)
	if hour.Before(from) {
		steps.Span = steps.Within(store.Span{Start: from, End: hour.Add(time.Hour)})
		buckets, err := t.buckets(ctx, steps)
		if err != nil {
			return first, false, err
		}
		if len(buckets) > 0 {
			return buckets[0].GetTime().AsTime(), true, nil
		}
	}
	return t.firstExpiredHour(ctx, from)
}

// firstFrom is a time in the first step that has a bucket, from a time on.
func (t *trend) firstFrom(ctx context.Context, steps store.BucketQuery, from time.Time, mayHaveExpired bool) (first time.Time, isFound bool, err error) {
	if mayHaveExpired {
		first, isFound, err = t.firstExpired(ctx, steps, from)
		if err != nil {
			return first, false, err
		}
	}
	samples, err := t.samples(ctx, store.Page{After: &store.Position{Time: from}, Limit: 1}, false)
	if len(samples) > 0 && (!isFound || samples[0].Position.Time.Before(first)) {
		return samples[0].Position.Time, true, err
	}
	return first, isFound && err == nil, err
}

// buckets takes its steps and its span from the query.
func (t *trend) buckets(ctx context.Context, steps store.BucketQuery) (all []*pb.Bucket, err error) {
	for _, part := range t.parts {
		q := steps
		q.DeviceID = part.query.DeviceID
		q.Variable = part.query.Variable
		q.Also = part.query.Also
		q.Span = steps.Within(part.query.Span)
		if q.IsEmpty() {
			continue
		}
		buckets, partial, err := t.history.Buckets(ctx, q)
		if err != nil {
			return nil, err
		}
		t.isPartial = t.isPartial || partial
		for _, b := range buckets {
			message := b.Message()
			message.DeviceId = part.label
			all = append(all, message)
		}
	}
	slices.SortStableFunc(all, func(a, b *pb.Bucket) int { return a.GetTime().AsTime().Compare(b.GetTime().AsTime()) })
	return all, nil
}
