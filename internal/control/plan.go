package control

import (
	"context"

	"google.golang.org/protobuf/proto"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/edit"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
)

// plan is what the intent of a write or a restore shows of the commands that are still to be sent.
type plan struct {
	change  *change
	steps   []edit.Step
	byWrite map[*profile.Write]*pb.SentCommand
}

func newPlan(ch *change, steps []edit.Step) plan {
	return plan{change: ch, steps: steps, byWrite: map[*profile.Write]*pb.SentCommand{}}
}

func (p plan) add(s edit.Step, request hart.Request) { p.byWrite[s.Write()] = describeRequest(request) }

func (p plan) drop(s edit.Step) { delete(p.byWrite, s.Write()) }

// commands lists them in the order of their steps.
func (p plan) commands() (commands []*pb.SentCommand) {
	for _, s := range p.steps {
		if command := p.byWrite[s.Write()]; command != nil {
			commands = append(commands, command)
		}
	}
	return commands
}

// announce stores the intent again if a step's bytes are not those that it shows, as after an earlier step's effect on the block.
func (p plan) announce(ctx context.Context, s edit.Step, request hart.Request) error {
	defer p.drop(s)
	if proto.Equal(describeRequest(request), p.byWrite[s.Write()]) {
		return nil
	}
	p.add(s, request)
	return p.change.storeIntent(ctx, p.commands())
}
