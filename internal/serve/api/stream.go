package api

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/store"
	"github.com/hartgate/hartgate/internal/store/feed"
	"github.com/hartgate/hartgate/internal/store/journal"
)

const (
	heartbeatEvery = 15 * time.Second
	// inSnapshot marks the cursor of a snapshot's message. Resuming from one brings the snapshot again.
	inSnapshot = ".s"
)

type streamService struct {
	pb.UnimplementedStreamServiceServer
	*Backend
}

type readingStream = grpc.ServerStreamingServer[pb.StreamReadingsResponse]

func (s streamService) StreamReadings(r *pb.StreamReadingsRequest, stream readingStream) error {
	ctx := stream.Context()
	selected, err := s.selectionOf(ctx, r)
	if err != nil {
		return err
	}
	if !s.Feed.Ready() {
		return fmt.Errorf("%w, so there is nothing to follow yet; ListDevices has the live values", journal.ErrUnavailable)
	}
	position, _ := s.Journal.Head()
	cursor, wasInSnapshot := strings.CutSuffix(r.GetCursor(), inSnapshot)
	if r.GetCursor() != "" {
		position, err = s.Feed.Parse(cursor)
		if err != nil {
			return err
		}
	}
	resumed := cursor != "" && !wasInSnapshot
	if !resumed {
		if err := s.sendSnapshot(ctx, stream, selected, s.Feed.Cursor(position)+inSnapshot); err != nil {
			return err
		}
	}
	err = stream.Send(&pb.StreamReadingsResponse{Cursor: s.Feed.Cursor(position), Message: &pb.StreamReadingsResponse_Marker{Marker: &pb.Marker{Resumed: resumed}}})
	if err != nil {
		return err
	}
	return s.Feed.Follow(ctx, position, feed.Handler{
		Wants: selected.hasRecord,
		Take:  func(e store.Entry) error { return stream.Send(selected.message(s.Feed.Cursor(e.Sequence), e)) },
		Idle: func(position int64) error {
			return stream.Send(&pb.StreamReadingsResponse{Cursor: s.Feed.Cursor(position), Message: &pb.StreamReadingsResponse_Heartbeat{Heartbeat: timestamppb.Now()}})
		},
		IdleAfter: heartbeatEvery,
	})
}

func (s streamService) sendSnapshot(ctx context.Context, stream readingStream, selected selection, cursor string) error {
	devices := s.devices(ctx)
	// The snapshot's values should be on disk, like all that is streamed. If the disk is full, they are sent all the same.
	_ = s.Journal.Sync(ctx)
	for _, d := range devices {
		if d.GetRetired() || !selected.hasDevice(d.GetLoop(), d.GetId()) {
			continue
		}
		if len(selected.variables) > 0 {
			d = proto.CloneOf(d)
			d.Variables = selected.narrow(d.GetVariables())
		}
		if err := stream.Send(&pb.StreamReadingsResponse{Cursor: cursor, Message: &pb.StreamReadingsResponse_Snapshot{Snapshot: d}}); err != nil {
			return err
		}
	}
	return nil
}

func (s selection) hasRecord(e store.Entry) bool {
	if r := e.GetReading(); r != nil {
		return s.hasDevice(r.GetLoop(), r.GetDeviceId()) && slices.ContainsFunc(r.GetVariables(), s.hasVariable)
	}
	return e.GetEvent() != nil && s.hasEvent(e.GetEvent())
}

func (s selection) message(cursor string, e store.Entry) *pb.StreamReadingsResponse {
	r := e.GetReading()
	switch {
	case r == nil:
		return &pb.StreamReadingsResponse{Cursor: cursor, Message: &pb.StreamReadingsResponse_Event{Event: e.GetEvent()}}
	case len(s.variables) > 0:
		r = &pb.Reading{DeviceId: r.GetDeviceId(), Loop: r.GetLoop(), Time: r.GetTime(), Tag: r.GetTag(), Variables: s.narrow(r.GetVariables())}
	}
	return &pb.StreamReadingsResponse{Cursor: cursor, Message: &pb.StreamReadingsResponse_Reading{Reading: r}}
}
