package server

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/plant"
	"github.com/hartgate/hartgate/internal/store"
	"github.com/hartgate/hartgate/internal/suggest"
)

type historyService struct {
	pb.UnimplementedHistoryServiceServer
	Backend
}

// subject finds a device for a question about the past. A well-formed ID will do
// even where this gateway has never seen it, since another may have.
func (b Backend) subject(name string) (d *pb.Device, err error) {
	d, err = b.Plant.Device(name)
	if id, idErr := hart.ParseDeviceID(name); errors.Is(err, plant.ErrNoDevice) && idErr == nil {
		return &pb.Device{Id: id.String()}, nil
	}
	return d, err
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

// checkSeries tells a mistyped name from a quiet period, after a question has found nothing.
func (b Backend) checkSeries(ctx context.Context, d *pb.Device, variable string) error {
	var names []string
	for _, v := range d.GetVariables() {
		names = append(names, v.GetName())
	}
	if slices.Contains(names, variable) || d.GetLoop() != "" && len(names) == 0 {
		return nil
	}
	ever, partial, err := b.History.Samples(ctx, store.SampleQuery{DeviceID: d.GetId(), Variable: variable, Span: store.Always, Page: store.Page{Limit: 1}})
	if err != nil || partial || len(ever) > 0 {
		return err
	}
	return status.Errorf(codes.NotFound, "nothing has been recorded of a variable %q of device %s%s", variable, d.GetId(), suggest.Among(variable, names))
}

func (s historyService) GetHistory(ctx context.Context, r *pb.GetHistoryRequest) (*pb.GetHistoryResponse, error) {
	d, err := s.subject(r.GetId())
	if err != nil {
		return nil, err
	}
	q := store.SampleQuery{DeviceID: d.GetId(), Variable: variableName(d, r.GetVariable())}
	if q.Span, err = spanOf(r); err != nil {
		return nil, err
	}
	var size int
	if q.Page, size, err = historyPaging(r); err != nil {
		return nil, err
	}
	samples, partial, err := s.History.Samples(ctx, q)
	if err == nil && len(samples) == 0 {
		err = s.checkSeries(ctx, d, q.Variable)
	}
	response := &pb.GetHistoryResponse{Variable: q.Variable, Partial: partial}
	samples, response.NextPageToken = cutPage(samples, size, func(s store.Sample) string { return positionKey(s.Position) })
	for _, sample := range samples {
		response.Samples = append(response.Samples, sample.Sample)
	}
	return response, err
}

func (s historyService) ListEvents(ctx context.Context, r *pb.ListEventsRequest) (*pb.ListEventsResponse, error) {
	q := store.EventQuery{Loop: r.GetLoop(), Kinds: r.GetKinds(), NewestFirst: r.GetNewestFirst()}
	if r.GetDeviceId() != "" {
		d, err := s.subject(r.GetDeviceId())
		if err != nil {
			return nil, err
		}
		q.DeviceID = d.GetId()
	}
	var size int
	var err error
	if q.Span, err = spanOf(r); err != nil {
		return nil, err
	}
	if q.Page, size, err = historyPaging(r); err != nil {
		return nil, err
	}
	events, partial, err := s.History.Events(ctx, q)
	response := &pb.ListEventsResponse{Partial: partial}
	events, response.NextPageToken = cutPage(events, size, func(e store.Event) string { return positionKey(e.Position) })
	for _, event := range events {
		response.Events = append(response.Events, event.Event)
	}
	return response, err
}
