package api

import (
	"encoding/base64"
	"fmt"
	"net/url"

	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
)

// maxTrailers leaves room for the other trailers within the 8 KiB that gRPC clients in most languages take. They turn more into another error.
const maxTrailers = 7 << 10

// fitTrailers shortens an error for gRPC, which sends its message escaped, and once more with its record in base64. REST has no such limit.
func fitTrailers(err error) error {
	s := status.Convert(err)
	if err == nil || fits(s) {
		return err
	}
	bare := status.New(s.Code(), shortened(s.Message()))
	for _, detail := range s.Details() {
		record, isRecord := detail.(*pb.AuditRecord)
		if !isRecord {
			continue
		}
		record.Abridged = true
		for _, leaveOut := range []func(){
			func() { record.Commands = nil },
			func() { record.Reason, record.Detail = shortened(record.GetReason()), shortened(record.GetDetail()) },
			func() { record.Changes, record.LeftToDo, record.Warnings = nil, nil, nil },
			func() { record.Arguments, record.Results, record.Source = nil, nil, "" },
		} {
			leaveOut()
			detailed, failed := bare.WithDetails(record)
			if failed == nil && fits(detailed) {
				return detailed.Err()
			}
		}
	}
	return bare.Err()
}

func fits(s *status.Status) bool {
	return len(url.PathEscape(s.Message()))+base64.RawStdEncoding.EncodedLen(proto.Size(s.Proto())) <= maxTrailers
}

func shortened(text string) string {
	short := fmt.Sprintf("%.150s", text)
	if short == text {
		return text
	}
	return short + "…"
}
