package api

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/lib/suggest"
	"github.com/hartgate/hartgate/internal/plant"
	"github.com/hartgate/hartgate/internal/plant/access"
	"github.com/hartgate/hartgate/internal/store"
)

// Limits of BatchGetHistory.
const (
	maxBatchRequests = 100
	maxBatchSamples  = 100_000
)

type historyService struct {
	pb.UnimplementedHistoryServiceServer
	*Backend
}

var deviceID = regexp.MustCompile(`^[0-9a-fA-F]{10}$`)

// subject finds a device for a question about the past. A well-formed ID will do
// even where this gateway has never seen it, since another that shares its database may have.
func (b *Backend) subject(ctx context.Context, name string) (*pb.Device, error) {
	d, err := b.device(ctx, name)
	if errors.Is(err, plant.ErrNoDevice) && deviceID.MatchString(name) && len(access.From(ctx).Loops) == 0 {
		return &pb.Device{Id: strings.ToLower(name)}, nil
	}
	return d, err
}

func (b *Backend) optionalSubject(ctx context.Context, name string) (id string, err error) {
	if name == "" {
		return "", nil
	}
	d, err := b.subject(ctx, name)
	return d.GetId(), err
}

// variableName resolves a slot to the variable that is in it now, so that two variables never mix.
func variableName(d *pb.Device, asked string) string {
	asked = cmp.Or(strings.ToLower(asked), "pv")
	for _, v := range d.GetVariables() {
		if v.GetSlot() == asked {
			return v.GetName()
		}
	}
	return asked
}

// formerSeries finds where a variable_N has been stored under the name of a slot.
func formerSeries(d *pb.Device, variable string) (found []store.Series) {
	code, numbered := hart.ParseVariableName(variable)
	for _, s := range d.GetSlotSeries() {
		if numbered && s.GetDeviceVariable() == uint32(code) {
			found = append(found, store.Series{Variable: s.GetSlot(), Unit: s.GetUnit()})
		}
	}
	return found
}

func variableNames(d *pb.Device) (names []string) {
	for _, v := range d.GetVariables() {
		names = append(names, v.GetName())
	}
	return names
}

// checkSeries tells a mistyped name from a quiet period, after a question has found nothing.
func (b *Backend) checkSeries(ctx context.Context, d *pb.Device, variable string) error {
	names := variableNames(d)
	if slices.Contains(names, variable) || formerSeries(d, variable) != nil || d.GetLoop() != "" && len(names) == 0 {
		return nil
	}
	stored, partial, err := b.History.Variables(ctx, d.GetId(), store.Always)
	if err != nil || partial || slices.Contains(stored, variable) {
		return err
	}
	return status.Errorf(codes.NotFound, "nothing has been recorded of a variable %q of device %s%s", variable, d.GetId(), suggest.Among(variable, names))
}

func (s historyService) GetHistory(ctx context.Context, r *pb.GetHistoryRequest) (*pb.GetHistoryResponse, error) {
	ctx = store.ForOneAnswer(ctx)
	d, err := s.subject(ctx, r.GetId())
	if err != nil {
		return nil, err
	}
	tenants, err := s.tenants(ctx, d, r.GetWithPredecessors())
	if err != nil {
		return nil, err
	}
	span, err := spanOf(r)
	if err != nil {
		return nil, err
	}
	page, size, err := historyPaging(r)
	if err != nil {
		return nil, err
	}
	at := r.GetAtTime()
	if at != nil {
		if !at.IsValid() || r.GetStartTime() != nil || r.GetEndTime() != nil || r.GetStep() != nil || page.After != nil {
			return nil, invalid("atTime must be a valid time, and goes with no other time, step or page")
		}
		span.End = at.AsTime().Truncate(time.Microsecond).Add(time.Microsecond)
		page.Limit = 1
	}
	response := &pb.GetHistoryResponse{DeviceId: d.GetId(), Variable: variableName(d, r.GetVariable())}
	t := s.trendOf(d, tenants, r.GetVariable(), span)
	response.SummariesOnly, err = t.hasExpired(ctx)
	if err != nil {
		return nil, err
	}
	if r.GetStep() != nil {
		err = pageOfBuckets(ctx, t, stepsOf(r, span), page.After, size, response)
	} else {
		err = pageOfSamples(ctx, t, page, at != nil, size, response)
	}
	if at != nil && len(response.GetSamples()) > 0 {
		response.SummariesOnly = false // what has expired is older than the answer
	}
	response.NextPageToken = pinned(response.GetNextPageToken(), r)
	response.Partial = t.isPartial
	if err == nil && len(response.GetSamples())+len(response.GetBuckets()) == 0 {
		err = s.checkPoint(ctx, tenants, response.GetVariable())
	}
	return response, err
}

// checkPoint is checkSeries for several devices, of which one must have had the variable.
func (b *Backend) checkPoint(ctx context.Context, tenants []tenant, variable string) (err error) {
	for _, member := range tenants {
		err = b.checkSeries(ctx, member.device, variable)
		if status.Code(err) != codes.NotFound {
			break
		}
	}
	return err
}

func pageOfSamples(ctx context.Context, t *trend, page store.Page, newestFirst bool, size int, response *pb.GetHistoryResponse) error {
	samples, err := t.samples(ctx, page, newestFirst)
	samples, response.NextPageToken = cutPage(samples, size, func(s store.Sample) string { return positionKey(s.Position) })
	for _, sample := range samples {
		response.Samples = append(response.Samples, sample.Sample)
	}
	return err
}

func stepsOf(r *pb.GetHistoryRequest, span store.Span) store.BucketQuery {
	steps := store.BucketQuery{Origin: time.Unix(0, 0), Step: r.GetStep().AsDuration(), Span: span}
	if r.GetStartTime() != nil {
		steps.Origin = span.Start
	}
	return steps
}

// pageOfBuckets makes a page of size steps, from the first step that has a sample.
func pageOfBuckets(ctx context.Context, t *trend, steps store.BucketQuery, after *store.Position, size int, response *pb.GetHistoryResponse) error {
	const maxStep = 3660 * 24 * time.Hour
	if steps.Step < time.Millisecond || steps.Step > maxStep || steps.Step%time.Millisecond != 0 {
		return invalid("step must be whole milliseconds, from 0.001s up to ten years")
	}
	from := steps.Start
	if after != nil {
		from = after.Time
	}
	first, isFound, err := t.firstFrom(ctx, steps, from, response.GetSummariesOnly())
	if !isFound {
		return err
	}
	// The page begins with a whole step, so that its summaries fit.
	steps.Span = steps.Within(store.Span{Start: steps.StartOf(first), End: steps.End})
	end := time.UnixMicro(steps.StartOf(first).UnixMicro() + int64(size)*steps.Step.Microseconds())
	if end.Before(steps.End) {
		_, hasMore, err := t.firstFrom(ctx, steps, end, response.GetSummariesOnly())
		if err != nil {
			return err
		}
		steps.End = end
		if hasMore {
			response.NextPageToken = pageToken(positionKey(store.Position{Time: end}))
		}
	}
	response.Buckets, err = t.buckets(ctx, steps)
	return err
}

func (s historyService) BatchGetHistory(ctx context.Context, r *pb.BatchGetHistoryRequest) (*pb.BatchGetHistoryResponse, error) {
	total := 0
	for _, one := range r.GetRequests() {
		size, _, _ := readPaging(one, historyPage, maxHistoryPage) // GetHistory reports a mistake in the paging
		total += size
	}
	if len(r.GetRequests()) > maxBatchRequests || total > maxBatchSamples {
		return nil, invalid("a batch may have at most %d requests, with page sizes of %d in all", maxBatchRequests, maxBatchSamples)
	}
	ctx = store.ForOneAnswer(ctx)
	response := new(pb.BatchGetHistoryResponse)
	for i, one := range r.GetRequests() {
		answer, err := s.GetHistory(ctx, one)
		if err != nil {
			cause := status.Convert(withStatus(err))
			return nil, status.Error(cause.Code(), fmt.Sprintf("requests[%d]: %s", i, cause.Message()))
		}
		response.Responses = append(response.Responses, answer)
	}
	return response, nil
}

func (s historyService) ListRecordedVariables(ctx context.Context, r *pb.ListRecordedVariablesRequest) (*pb.ListRecordedVariablesResponse, error) {
	d, err := s.subject(ctx, r.GetId())
	if err != nil {
		return nil, err
	}
	names, partial, err := s.History.Variables(ctx, d.GetId(), store.Always)
	return &pb.ListRecordedVariablesResponse{Variables: names, Partial: partial}, err
}

func (s historyService) ListEvents(ctx context.Context, r *pb.ListEventsRequest) (response *pb.ListEventsResponse, err error) {
	q := store.EventQuery{Kinds: r.GetKinds(), NewestFirst: r.GetNewestFirst()}
	caller := access.From(ctx)
	if len(caller.Loops) > 0 {
		q.Gateway = s.Gateway // another gateway's loops may have the same names
	}
	if r.GetLoop() != "" {
		if err := caller.NeedLoop(r.GetLoop()); err != nil {
			return nil, err
		}
		q.Loops = []string{r.GetLoop()}
	} else if len(caller.Loops) > 0 {
		q.Loops = append([]string{""}, caller.Loops...) // the gateway's own events have no loop
	}
	q.DeviceID, err = s.optionalSubject(ctx, r.GetDeviceId())
	if err != nil {
		return nil, err
	}
	q.Span, err = spanOf(r)
	if err != nil {
		return nil, err
	}
	page, size, err := historyPaging(r)
	if err != nil {
		return nil, err
	}
	q.Page = page
	events, partial, err := s.History.Events(ctx, q)
	response = &pb.ListEventsResponse{Partial: partial}
	events, response.NextPageToken = cutPage(events, size, func(e store.Event) string { return positionKey(e.Position) })
	response.NextPageToken = pinned(response.GetNextPageToken(), r)
	for _, event := range events {
		response.Events = append(response.Events, event.Event)
	}
	return response, err
}
