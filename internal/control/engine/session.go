package engine

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"

	"google.golang.org/protobuf/proto"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/backup"
	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/plant/parameters"
)

// session is one change's exchange with its device. This file has the sending, and readings.go the reading.
type session struct {
	Parts
	profile *profile.Profile

	before *backup.State // as the change found it, with the changes that others have made since
	now    *backup.State // by the latest readings
	blocks map[*profile.Block]*blockStatus
	last   *profile.Block // read last, with nothing sent since
}

func newSession(parts Parts) *session {
	d := parts.Device.Describe()
	return &session{
		Parts: parts, profile: d.Profile,
		before: backup.NewState(d), now: backup.NewState(d), blocks: map[*profile.Block]*blockStatus{},
	}
}

// storeIntent stores the pending record with the commands that have been sent, and those that are to follow.
func (s *session) storeIntent(ctx context.Context, following []*pb.SentCommand) error {
	intent := proto.CloneOf(s.Record)
	intent.Commands = append(intent.Commands, following...)
	err := s.Store(ctx, intent)
	switch {
	case err == nil:
		return nil
	case s.hasSent():
		return failure.Unavailable.Errorf("the remaining commands were not sent, because the audit record cannot be stored: %v", err)
	}
	return failure.Unavailable.Errorf("nothing was sent, because the audit record cannot be stored: %v", err)
}

func (s *session) hasSent() bool { return len(s.Record.GetCommands()) > 0 }

// countUnrefused counts the commands that the device has carried out, or may have.
func (s *session) countUnrefused() (n int) {
	for _, sent := range s.Record.GetCommands() {
		if hart.ResponseCode(sent.GetResponseCode()).HasData() {
			n++
		}
	}
	return n
}

// guardCommand refuses a command for what the loop holds. The blocks that the command is known to change have been read.
func (s *session) guardCommand(ctx context.Context, request hart.Request, allowCurrent bool) error {
	if request.Command != hart.WritePollAddress {
		return nil
	}
	s.last = nil // the check takes time on the wire
	current := s.now.Data(s.profile.Block(hart.Request{Command: hart.ReadLoopConfig}))
	return s.Device.CheckAddress(ctx, request.Data, current, allowCurrent)
}

// result is how a command has fared.
type result struct {
	reply hart.Reply
	err   error // a parameters.Refusal for a reply with an error code
}

// isLost reports whether the device may have acted without saying so.
func (r result) isLost() bool { return errors.Is(r.err, loop.ErrUnanswered) }

func (r result) isRefused() bool { return failure.IsRefusal(r.err) }

// isUnsent reports whether the command has never reached the device.
func (r result) isUnsent() bool { return r.err != nil && !r.isLost() && !r.isRefused() }

// send sends a command that may change the device, and notes it in the record.
func (s *session) send(ctx context.Context, request hart.Request, repeat loop.Repeat) result {
	var r result
	r.reply, r.err = s.Device.Send(ctx, request, repeat)
	if r.isUnsent() {
		return r
	}
	sent := s.describe(request)
	s.Record.Commands = append(s.Record.Commands, sent)
	if r.isLost() {
		s.followAddress(ctx, request)
	}
	code := r.reply.Code
	if r.isLost() && code == hart.Success {
		return r // there is no reply to note
	}
	sent.ResponseCode = new(uint32(code))
	sent.ResponseText = s.profile.Meaning(request.Command, code)
	sent.Response = s.hexOf(request.Command, r.reply.Data)
	sent.DeviceStatus = uint32(r.reply.Status)
	if r.err == nil && !code.HasData() {
		refusal := parameters.Refusal{Command: request.Command, Code: code, Meaning: sent.GetResponseText()}
		r.err = fmt.Errorf("%w%s", refusal, adviceOnRefusal[code])
	}
	return r
}

// adviceOnRefusal ends the message of a refusal whose cause is not in the request.
var adviceOnRefusal = map[hart.ResponseCode]string{
	hart.AccessRestricted: "; it may be locked, or in a mode that forbids this",
	hart.WriteProtected:   "; switch its write protection off first",
}

func (s *session) describe(request hart.Request) *pb.SentCommand {
	return &pb.SentCommand{Command: uint32(request.Command), Request: s.hexOf(request.Command, request.Data)}
}

// hexOf is a command's data as a record shows it.
func (s *session) hexOf(command hart.Command, data []byte) string {
	if s.profile.CarriesSecret(command) {
		return profile.Hidden
	}
	return hex.EncodeToString(data)
}

// followAddress looks for the device where a command 6 without a reply may have put it.
func (s *session) followAddress(ctx context.Context, request hart.Request) {
	next, err := hart.DecodeLoopConfig(request.Data)
	if request.Command == hart.WritePollAddress && err == nil {
		s.Device.FindAt(ctx, next.PollAddress)
	}
}
