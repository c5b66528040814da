package api

import (
	"context"
	"strconv"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/plant/access"
	"github.com/hartgate/hartgate/internal/store"
)

type controlService struct {
	pb.UnimplementedControlServiceServer
	*Backend
}

func (s controlService) UpdateParameters(ctx context.Context, r *pb.UpdateParametersRequest) (*pb.UpdateParametersResponse, error) {
	record, err := s.Control.Write(ctx, r)
	return &pb.UpdateParametersResponse{Record: record}, err
}

func (s controlService) RunAction(ctx context.Context, r *pb.RunActionRequest) (*pb.RunActionResponse, error) {
	record, err := s.Control.Act(ctx, r)
	return &pb.RunActionResponse{Record: record}, err
}

func (s controlService) SendCommand(ctx context.Context, r *pb.SendCommandRequest) (*pb.SendCommandResponse, error) {
	record, err := s.Control.SendRaw(ctx, r)
	return &pb.SendCommandResponse{Record: record}, err
}

func (s controlService) SetPredecessor(ctx context.Context, r *pb.SetPredecessorRequest) (*pb.SetPredecessorResponse, error) {
	record, err := s.Control.SetPredecessor(ctx, r)
	return &pb.SetPredecessorResponse{Record: record}, err
}

type auditService struct {
	pb.UnimplementedAuditServiceServer
	*Backend
}

func (s auditService) ListAuditRecords(ctx context.Context, r *pb.ListAuditRecordsRequest) (*pb.ListAuditRecordsResponse, error) {
	q := store.AuditQuery{Actor: r.GetActor(), RequestID: r.GetRequestId(), Outcome: r.GetOutcome(), NewestFirst: r.GetNewestFirst(), Loops: access.From(ctx).Loops}
	size, after, err := readPaging(r, listPage, maxListPage)
	if err != nil {
		return nil, err
	}
	q.After, err = strconv.ParseInt(after, 10, 64)
	if err != nil && after != "" {
		return nil, errPageToken
	}
	q.Span, err = spanOf(r)
	if err != nil {
		return nil, err
	}
	q.DeviceID, err = s.optionalSubject(ctx, r.GetDeviceId())
	if err != nil {
		return nil, err
	}
	q.Limit = size + 1
	records, err := s.Journal.AuditRecords(ctx, q)
	response := new(pb.ListAuditRecordsResponse)
	records, response.NextPageToken = cutPage(records, size, func(r store.AuditRecord) string { return strconv.FormatInt(r.Number, 10) })
	response.NextPageToken = pinned(response.GetNextPageToken(), r)
	for _, record := range records {
		response.Records = append(response.Records, record.AuditRecord)
	}
	return response, err
}

func (s auditService) GetAuditRecord(ctx context.Context, r *pb.GetAuditRecordRequest) (*pb.GetAuditRecordResponse, error) {
	record, err := s.Journal.AuditRecord(ctx, r.GetId())
	switch {
	case err != nil:
		return nil, err
	case record == nil:
		return nil, status.Errorf(codes.NotFound, "there is no audit record %q", r.GetId())
	}
	return &pb.GetAuditRecordResponse{Record: record}, access.From(ctx).NeedLoop(record.GetLoop())
}
