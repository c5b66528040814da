package control

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"math"
	"slices"
	"strings"

	"google.golang.org/grpc/codes"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/parameters"
	"github.com/hartgate/hartgate/internal/suggest"
)

// command is an action or a raw command.
type command struct {
	*attempt
	request      hart.Request
	repeat       loop.Repeat
	affects      []*profile.Block
	results      []*profile.Field
	allowCurrent bool
}

// Act runs an action of the device's profile. With an error it may also return the record.
func (c *Controller) Act(ctx context.Context, r *pb.RunActionRequest) (*pb.AuditRecord, error) {
	return c.perform(ctx, pb.AuditKind_AUDIT_KIND_ACTION, r, func(a *attempt) (work, error) {
		action := a.Profile.Action(strings.ToLower(r.GetName()))
		if action == nil || action.Since > a.Identity.Revision {
			var known []string
			for _, offered := range parameters.Actions(a.Target) {
				known = append(known, offered.GetName())
			}
			return nil, failure(codes.NotFound, "this device has no action %.100q%s", r.GetName(), suggest.Among(r.GetName(), known))
		}
		if err := a.caller.Need(parameters.RoleOf(action.Role)); err != nil {
			return nil, err
		}
		arguments := map[string]profile.Value{}
		for name, given := range r.GetArguments() {
			field := new(profile.Field) // an unknown name is refused below
			if i := slices.IndexFunc(action.Arguments, func(f *profile.Field) bool { return f.Name == name }); i >= 0 {
				field = action.Arguments[i]
			}
			var err error
			if arguments[name], err = parameters.ValueOf(field, given); err != nil {
				return nil, invalid("%.100s: %v", name, err)
			}
		}
		request, sent, err := action.Request(arguments)
		if err != nil {
			return nil, invalid("%.400v", err)
		}
		a.record.Action, a.record.Arguments = action.Name, parameters.Messages(sent)
		return command{attempt: a, request: request, repeat: loop.Repeat(action.Repeatable), affects: action.Affects, results: action.Results}.run, nil
	})
}

// SendRaw sends any command, once. With an error it may also return the record.
func (c *Controller) SendRaw(ctx context.Context, r *pb.SendCommandRequest) (*pb.AuditRecord, error) {
	return c.perform(ctx, pb.AuditKind_AUDIT_KIND_COMMAND, r, func(a *attempt) (work, error) {
		data, err := hex.DecodeString(strings.Join(strings.Fields(r.GetHex()), ""))
		switch {
		case r.Command == nil || r.GetCommand() > math.MaxUint16:
			return nil, invalid("command: give a number from 0 to %d", math.MaxUint16)
		case r.GetCommand() == uint32(hart.ExtendedCommand):
			return nil, invalid("command: give the 16-bit number itself, which the gateway wraps in command 31")
		case err != nil:
			return nil, invalid("hex: it is not pairs of hexadecimal digits")
		case len(data) > 0 && len(r.GetData()) > 0:
			return nil, invalid("give either data or hex")
		}
		request := hart.Request{Command: hart.Command(r.GetCommand()), Data: append(data, r.GetData()...)}
		if _, err := request.Frame(hart.Broadcast, hart.Primary); err != nil {
			return nil, invalid("data: %v", err)
		}
		return command{attempt: a, request: request, repeat: loop.Once, affects: writtenBy(a.Profile, request), allowCurrent: r.GetAllowLoopCurrent()}.run, nil
	})
}

// writtenBy lists the blocks that a raw command is known to change, so that its record can show how.
func writtenBy(p *profile.Profile, request hart.Request) (blocks []*profile.Block) {
	add := func(more ...*profile.Block) {
		for _, block := range more {
			if !slices.Contains(blocks, block) {
				blocks = append(blocks, block)
			}
		}
	}
	for _, parameter := range p.Parameters {
		if isWrittenBy(parameter, request) {
			add(parameter.Block)
			add(parameter.Affects...)
		}
	}
	add(actedOnBy(p, request).Affects...)
	return blocks
}

func isWrittenBy(p *profile.Parameter, request hart.Request) bool {
	return p.Write != nil && p.Write.Command == request.Command && bytes.HasPrefix(request.Data, p.Block.Data[:p.Block.Echo])
}

// actedOnBy is what the actions with a request's command are known to change.
func actedOnBy(p *profile.Profile, request hart.Request) (all profile.Effects) {
	for _, action := range p.Actions {
		if action.Command == request.Command {
			all.Changes = append(all.Changes, action.Changes...)
			all.Affects = append(all.Affects, action.Affects...)
		}
	}
	return all
}

func (c command) run(ctx context.Context) error {
	if !c.Device.GetOnline() {
		return loop.ErrOffline
	}
	if err := c.readAffected(ctx, c.affects); err != nil {
		return err
	}
	if c.request.Command == hart.WritePollAddress {
		var before []byte
		if b := c.blocks[profile.Query{Command: hart.ReadLoopConfig}.Key()]; b != nil {
			before = b.before
		}
		if err := c.guardAddress(ctx, before, c.request.Data, c.allowCurrent); err != nil {
			return err
		}
	}
	commands := []*pb.SentCommand{describeRequest(c.request)}
	if c.dryRun {
		c.record.Commands = commands
		return nil
	}
	ctx, err := c.intend(ctx, commands)
	if err != nil {
		return err
	}
	reply, err := c.send(ctx, c.request, c.repeat)
	switch {
	case errors.Is(err, loop.ErrUnanswered):
		c.end(pb.Outcome_OUTCOME_UNKNOWN, unknownCode, "no final reply came to command %d, so the device may or may not have carried it out", c.request.Command)
	case err != nil:
		c.end(pb.Outcome_OUTCOME_REJECTED, codeOf(err), "%v", err)
		return nil
	case reply.Code != hart.Success:
		c.end(pb.Outcome_OUTCOME_APPLIED, codes.OK, "the device warns: %s", c.Profile.Meaning(c.request.Command, reply.Code))
	default:
		c.end(pb.Outcome_OUTCOME_APPLIED, codes.OK, "")
	}
	results := map[string]profile.Value{}
	for _, f := range c.results {
		results[f.Name], _ = f.Decode(reply.Data, c.Live()) // what the reply lacks is left out
	}
	c.record.Results = parameters.Messages(results)
	for _, block := range c.affects {
		_, _ = c.readAfter(ctx, block) // the record then lacks the effect
	}
	held, missed := c.rawWrites(c.request)
	c.accountFor(ctx, cause{written: append(held, missed...), acted: actedOnBy(c.Profile, c.request)})
	return nil
}
