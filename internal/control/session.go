package control

import (
	"context"
	"encoding/hex"
	"errors"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/backup"
	"github.com/hartgate/hartgate/internal/control/edit"
	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/control/watch"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/plant"
	"github.com/hartgate/hartgate/internal/plant/parameters"
)

// session is one change's talk with its device. It keeps each block as it was
// before and after, and notes every command that it sends in the record.
type session struct {
	target plant.Target
	reader *parameters.Reader
	watch  *watch.Device
	record *pb.AuditRecord
	blocks map[string]*touchedBlock // by key
	// waitsForRoom has it wait when the loop's queue is full, since a change that has begun must not be left half-way.
	waitsForRoom bool
}

// touchedBlock is a block that a change has read.
type touchedBlock struct {
	before []byte
	after  []byte // its latest reading after the intent; nil while a command may have outdated that
	// isReached says that a command has been sent that writes or affects it.
	isReached bool
}

func newSession(reader *parameters.Reader, watch *watch.Device, record *pb.AuditRecord) *session {
	return &session{reader: reader, watch: watch, record: record, blocks: map[string]*touchedBlock{}}
}

func (s *session) profile() *profile.Profile { return s.target.Profile }

func (s *session) live() []profile.Live { return s.target.Live() }

// touched returns nil for a block that has not been read.
func (s *session) touched(block *profile.Block) *touchedBlock { return s.blocks[block.Key()] }

// before is a block as the change found it, or nil.
func (s *session) before(block *profile.Block) []byte {
	if b := s.touched(block); b != nil {
		return b.before
	}
	return nil
}

// loopConfigBefore is the reply to command 7 as the change found it, or nil.
func (s *session) loopConfigBefore() []byte {
	return s.before(&profile.Block{Query: profile.Query{Command: hart.ReadLoopConfig}})
}

// after is a block as it has been read back, or nil.
func (s *session) after(block *profile.Block) []byte {
	if b := s.touched(block); b != nil {
		return b.after
	}
	return nil
}

func (s *session) readingsAfter() map[string][]byte {
	readings := map[string][]byte{}
	for key, b := range s.blocks {
		if b.after != nil {
			readings[key] = b.after
		}
	}
	return readings
}

// unitOf is a parameter's unit in one reading of the blocks: the session's before, or its after.
func (s *session) unitOf(p *profile.Parameter, reading func(*profile.Block) []byte) string {
	switch {
	case p.UnitFrom == nil:
		return p.UnitIn(reading(p.Block), s.live())
	case s.touched(p.UnitFrom.Block) == nil:
		return ""
	}
	return edit.ValueIn(p.UnitFrom, reading(p.UnitFrom.Block), s.live()).String()
}

// queued repeats a call to the loop while its queue is full, if the session waits for room.
func queued[T any](s *session, call func() (T, error)) (T, error) {
	for {
		result, err := call()
		if !errors.Is(err, loop.ErrQueueFull) || !s.waitsForRoom {
			return result, err
		}
		time.Sleep(100 * time.Millisecond)
	}
}

func (s *session) read(ctx context.Context, q profile.Query) ([]byte, error) {
	return queued(s, func() ([]byte, error) { return s.reader.ReadNow(ctx, s.target, q) })
}

// readBefore reads a block once, and first has what others have changed in it recorded.
func (s *session) readBefore(ctx context.Context, block *profile.Block) ([]byte, error) {
	if b := s.touched(block); b != nil {
		return b.before, nil
	}
	data, err := s.read(ctx, block.Query)
	if err != nil {
		return nil, err
	}
	s.watch.Compare(ctx, s.target, block, data)
	s.blocks[block.Key()] = &touchedBlock{before: data}
	return data, nil
}

// readAffected reads the blocks that show a change's effects. One that the device refuses or damages is done without.
func (s *session) readAffected(ctx context.Context, blocks []*profile.Block) error {
	for _, block := range blocks {
		_, err := s.readBefore(ctx, block)
		if err != nil && !failure.IsRefusal(err) && !backup.IsGap(err) {
			return err
		}
	}
	return nil
}

// readAfter reads a block that has been read before. If that fails, it forgets the
// block's last reading, so that the record shows no stale value.
func (s *session) readAfter(ctx context.Context, block *profile.Block) ([]byte, error) {
	b := s.touched(block)
	if b == nil {
		return nil, nil
	}
	data, err := s.read(ctx, block.Query)
	b.after = data
	return data, err
}

// readAfterCrash reads each block once, and takes its baseline for what it held before.
func (s *session) readAfterCrash(ctx context.Context, blocks []*profile.Block) error {
	for _, block := range blocks {
		if s.touched(block) != nil {
			continue
		}
		after, err := s.read(ctx, block.Query)
		if err != nil && !failure.IsLack(err) {
			return err
		}
		s.blocks[block.Key()] = &touchedBlock{before: s.watch.Known(ctx, block), after: after}
	}
	return nil
}

// send sends a command that may change the device, and notes it in the record.
// A reply with an error code is a parameters.Refusal.
func (s *session) send(ctx context.Context, request hart.Request, repeat loop.Repeat) (hart.Reply, error) {
	reply, err := queued(s, func() (hart.Reply, error) { return s.target.Send(ctx, request, repeat) })
	if err != nil && !errors.Is(err, loop.ErrUnanswered) {
		return reply, err // the request never reached the device
	}
	sent := describeRequest(request)
	s.record.Commands = append(s.record.Commands, sent)
	hasReply := err == nil || reply.Code != hart.Success
	if !hasReply {
		return reply, err
	}
	meaning := s.profile().Meaning(request.Command, reply.Code)
	sent.ResponseCode = new(uint32(reply.Code))
	sent.ResponseText = meaning
	sent.Response = hex.EncodeToString(reply.Data)
	sent.DeviceStatus = uint32(reply.Status)
	if err == nil && !reply.Code.HasData() {
		err = parameters.Refusal{Command: request.Command, Code: reply.Code, Meaning: meaning}
	}
	return reply, err
}

func describeRequest(request hart.Request) *pb.SentCommand {
	return &pb.SentCommand{Command: uint32(request.Command), Request: hex.EncodeToString(request.Data)}
}

// probe asks who is at a poll address.
func (s *session) probe(ctx context.Context, address hart.PollAddress) (loop.Occupant, error) {
	return queued(s, func() (loop.Occupant, error) { return s.target.Loop.Probe(ctx, s.target.Identity.ID, address) })
}

// followAddress has the loop look for the device where a command 6 without a reply may have put it.
func (s *session) followAddress(ctx context.Context, request []byte) {
	next, err := hart.DecodeLoopConfig(request)
	if err != nil {
		return
	}
	// If the probe fails, so does the read-back, or the loop finds the device by itself.
	_, _ = s.probe(ctx, next.PollAddress)
}
