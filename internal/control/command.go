package control

import (
	"context"
	"encoding/hex"
	"errors"
	"math"
	"slices"
	"strings"

	"google.golang.org/protobuf/types/known/structpb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/lib/suggest"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/plant"
	"github.com/hartgate/hartgate/internal/plant/parameters"
)

// Act runs an action of the device's profile. With an error it may also return the record.
func (c *Controller) Act(ctx context.Context, r *pb.RunActionRequest) (*pb.AuditRecord, error) {
	return c.perform(ctx, pb.AuditKind_AUDIT_KIND_ACTION, r, func(ch *change) (procedure, error) { return validateAction(ch, r) })
}

// SendRaw sends any command, once. With an error it may also return the record.
func (c *Controller) SendRaw(ctx context.Context, r *pb.SendCommandRequest) (*pb.AuditRecord, error) {
	return c.perform(ctx, pb.AuditKind_AUDIT_KIND_COMMAND, r, func(ch *change) (procedure, error) { return validateRaw(ch, r) })
}

// command is the procedure for an action or a raw command.
type command struct {
	change  *change
	session *session

	request      hart.Request
	repeat       loop.Repeat
	affects      []*profile.Block
	results      []*profile.Field
	allowCurrent bool

	reply hart.Reply
	err   error // of sending it
}

func validateAction(ch *change, r *pb.RunActionRequest) (*command, error) {
	action, err := findAction(ch.session.target, r.GetName())
	if err != nil {
		return nil, err
	}
	err = ch.caller.Need(parameters.RoleOf(action.Role))
	if err != nil {
		return nil, err
	}
	arguments, err := readArguments(action, r.GetArguments())
	if err != nil {
		return nil, err
	}
	request, sent, err := action.Request(arguments)
	if err != nil {
		return nil, failure.Invalid.Errorf("%.400v", err)
	}
	ch.record.Action = action.Name
	ch.record.Arguments = parameters.Messages(sent)
	return &command{
		change: ch, session: ch.session, request: request, repeat: loop.Repeat(action.Repeatable),
		affects: action.Affects, results: action.Results,
	}, nil
}

func findAction(t plant.Target, name string) (*profile.Action, error) {
	action := t.Profile.Action(strings.ToLower(name))
	if action != nil && action.Since <= t.Identity.Revision {
		return action, nil
	}
	var known []string
	for _, offered := range parameters.Actions(t) {
		known = append(known, offered.GetName())
	}
	return nil, failure.Missing.Errorf("this device has no action %.100q%s", name, suggest.Among(name, known))
}

// readArguments lets an unknown name through, since the action refuses it with the names that it has.
func readArguments(action *profile.Action, given map[string]*structpb.Value) (map[string]profile.Value, error) {
	arguments := map[string]profile.Value{}
	for name, message := range given {
		field := new(profile.Field)
		i := slices.IndexFunc(action.Arguments, func(f *profile.Field) bool { return f.Name == name })
		if i >= 0 {
			field = action.Arguments[i]
		}
		value, err := parameters.ValueOf(field, message)
		if err != nil {
			return nil, failure.Invalid.Errorf("%.100s: %v", name, err)
		}
		arguments[name] = value
	}
	return arguments, nil
}

func validateRaw(ch *change, r *pb.SendCommandRequest) (*command, error) {
	request, err := readRawRequest(r)
	if err != nil {
		return nil, err
	}
	return &command{
		change: ch, session: ch.session, request: request, repeat: loop.Once,
		affects: blocksChangedBy(ch.session.profile(), request), allowCurrent: r.GetAllowLoopCurrent(),
	}, nil
}

func readRawRequest(r *pb.SendCommandRequest) (hart.Request, error) {
	data, err := hex.DecodeString(strings.Join(strings.Fields(r.GetHex()), ""))
	switch {
	case r.Command == nil || r.GetCommand() > math.MaxUint16:
		return hart.Request{}, failure.Invalid.Errorf("command: give a number from 0 to %d", math.MaxUint16)
	case r.GetCommand() == uint32(hart.ExtendedCommand):
		return hart.Request{}, failure.Invalid.Errorf("command: give the 16-bit number itself, which the gateway wraps in command 31")
	case err != nil:
		return hart.Request{}, failure.Invalid.Errorf("hex: it is not pairs of hexadecimal digits")
	case len(data) > 0 && len(r.GetData()) > 0:
		return hart.Request{}, failure.Invalid.Errorf("give either data or hex")
	}
	request := hart.Request{Command: hart.Command(r.GetCommand()), Data: append(data, r.GetData()...)}
	_, err = request.Frame(hart.Broadcast, hart.Primary)
	if err != nil {
		return hart.Request{}, failure.Invalid.Errorf("data: %v", err)
	}
	return request, nil
}

func (c *command) read(ctx context.Context) ([]*pb.SentCommand, error) {
	if !c.session.target.Device.GetOnline() {
		return nil, loop.ErrOffline
	}
	err := c.session.readAffected(ctx, c.affects)
	if err != nil {
		return nil, err
	}
	err = c.change.guardCommand(ctx, c.request, c.allowCurrent)
	if err != nil {
		return nil, err
	}
	commands := []*pb.SentCommand{describeRequest(c.request)}
	if c.change.isDryRun {
		c.change.record.Commands = commands
	}
	return commands, nil
}

func (c *command) send(ctx context.Context) {
	c.reply, c.err = c.session.send(ctx, c.request, c.repeat)
}

// isRejected reports whether the device has certainly not acted.
func (c *command) isRejected() bool { return c.err != nil && !errors.Is(c.err, loop.ErrUnanswered) }

func (c *command) readBack(ctx context.Context) {
	if c.isRejected() {
		return
	}
	for _, block := range c.affects {
		_, _ = c.session.readAfter(ctx, block) // without this reading, the record lacks the effect
	}
}

func (c *command) judge(ctx context.Context) {
	number := c.request.Command
	switch {
	case c.isRejected():
		c.change.setOutcome(pb.Outcome_OUTCOME_REJECTED, failure.KindOf(c.err), "%v", c.err)
		return
	case c.err != nil:
		c.change.setOutcome(pb.Outcome_OUTCOME_UNKNOWN, failure.Uncertain, "no final reply came to command %d, so the device may or may not have carried it out", number)
	case c.reply.Code != hart.Success:
		c.change.setOutcome(pb.Outcome_OUTCOME_APPLIED, failure.None, "the device warns: %s", c.session.profile().Meaning(number, c.reply.Code))
	default:
		c.change.setOutcome(pb.Outcome_OUTCOME_APPLIED, failure.None, "")
	}
	results := map[string]profile.Value{}
	for _, f := range c.results {
		results[f.Name], _ = f.Decode(c.reply.Data, c.session.live()) // a result that the reply lacks is left out
	}
	c.change.record.Results = parameters.Messages(results)
	held, missed := c.session.rawWrites(c.request)
	c.session.accountFor(ctx, cause{written: append(held, missed...), acted: effectsOfActions(c.session.profile(), c.request)})
}
