package engine

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/edit"
	"github.com/hartgate/hartgate/internal/devices"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/devices/sim"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/plant/access"
	"github.com/hartgate/hartgate/internal/plant/parameters"
)

// The commands that write the parameters of these tests.
const (
	writeMessage  hart.Command = 17
	writeLabel    hart.Command = 18
	writeAssembly hart.Command = 19
	writeDamping  hart.Command = 34
	writeRange    hart.Command = 35
)

// fault is what happens to one exchange with the device, or to one write to the disk.
type fault string

const (
	noFault     fault = ""
	lostRequest fault = "lost request"
	lostReply   fault = "lost reply"
	refused     fault = "refused"
	crashBefore fault = "crash before"
	crashAfter  fault = "crash after"
)

var (
	errCrashed  = errors.New("the gateway has crashed")
	errDiskFull = errors.New("the disk is full")
)

// fake is all that is around the engine: a device without a wire, its baseline, and the disk.
// After a crash the engine runs on, but nothing that it does has an effect.
type fake struct {
	device      *sim.Device
	description *devices.Description
	role        pb.Role
	preview     *pb.Preview
	// faults decides the fate of each exchange, and with command 0 that of each write to the disk.
	faults func(hart.Command) fault
	// after is the device's oddity, or someone at its keypad. It is called after each command that the device carries out.
	after func(hart.Command)

	isCrashed   bool
	arrived     []hart.Command // that may change the device
	unannounced []hart.Command // that have arrived without being in the intent on disk
	intent      *pb.AuditRecord
	known       map[*profile.Block][]byte
	observed    []*pb.Change
}

func newFake() *fake { return fakeOf(sim.NewTransmitter(7, 1, 1)) }

func fakeOf(d *sim.Device) *fake {
	return &fake{
		device: d, description: &devices.Description{Identity: d.Identity, Profile: profile.Builtin().Match(d.Identity)},
		role: pb.Role_ROLE_ADMIN, faults: func(hart.Command) fault { return noFault }, after: func(hart.Command) {},
		known: map[*profile.Block][]byte{},
	}
}

// failing has every exchange of one command meet a fault.
func failing(command hart.Command, f fault) func(hart.Command) fault {
	return func(c hart.Command) fault {
		if c == command {
			return f
		}
		return noFault
	}
}

// setAfter has a command also change another parameter.
func (f *fake) setAfter(command hart.Command, name, value string) {
	f.after = func(c hart.Command) {
		if c == command {
			f.set(name, value)
		}
	}
}

func (f *fake) set(name, value string) {
	err := f.device.Set(name, profile.Text(value))
	if err != nil {
		panic(err)
	}
}

func (f *fake) holds(name string) string { return f.device.Get(name).String() }

// exchange does the work of a request, as far as its fault lets it.
func (f *fake) exchange(command hart.Command, work func()) (fault, error) {
	if f.isCrashed {
		return crashBefore, errCrashed
	}
	met := f.faults(command)
	if met == noFault || met == lostReply || met == crashAfter {
		work()
	}
	switch met {
	case crashBefore, crashAfter:
		f.isCrashed = true
		return met, errCrashed
	case lostRequest, lostReply:
		return met, loop.ErrUnanswered
	default:
		return met, nil
	}
}

func (f *fake) Describe() *devices.Description { return f.description }

func (f *fake) Read(_ context.Context, q profile.Query) ([]byte, error) {
	reply := hart.Reply{Code: hart.AccessRestricted}
	_, err := f.exchange(q.Command, func() { reply = f.device.Answer(q.Request(), hart.Primary, time.Now()) })
	switch {
	case err != nil:
		return nil, err
	case !reply.Code.HasData():
		return nil, parameters.Refusal{Command: q.Command, Code: reply.Code}
	}
	return reply.Data, nil
}

func (f *fake) Send(_ context.Context, request hart.Request, repeat loop.Repeat) (hart.Reply, error) {
	if repeat != loop.Once {
		panic("these tests send nothing that may be repeated")
	}
	reply := hart.Reply{Code: hart.WriteProtected}
	_, err := f.exchange(request.Command, func() {
		f.arrived = append(f.arrived, request.Command)
		sent := &pb.SentCommand{Command: uint32(request.Command), Request: hex.EncodeToString(request.Data)}
		isShown := func(c *pb.SentCommand) bool { return proto.Equal(c, sent) }
		if !slices.ContainsFunc(f.intent.GetCommands(), isShown) {
			f.unannounced = append(f.unannounced, request.Command)
		}
		reply = f.device.Answer(request, hart.Primary, time.Now())
		f.after(request.Command)
	})
	if err != nil {
		return hart.Reply{}, err
	}
	return reply, nil
}

func (*fake) CheckAddress(context.Context, []byte, []byte, bool) error { return nil }

func (*fake) FindAt(context.Context, hart.PollAddress) {}

func (f *fake) Known(_ context.Context, block *profile.Block) []byte { return f.known[block] }

func (f *fake) Compare(ctx context.Context, block *profile.Block, data []byte) {
	f.Observe(ctx, edit.Differences(f.description, block, f.known[block], data), "")
	f.known[block] = data
}

func (f *fake) Observe(_ context.Context, changes []*pb.Change, _ string) {
	if !f.isCrashed {
		f.observed = append(f.observed, changes...)
	}
}

func (f *fake) store(_ context.Context, intent *pb.AuditRecord) error {
	met, err := f.exchange(0, func() { f.intent = intent })
	if met == refused {
		return errDiskFull
	}
	return err
}

func (f *fake) parts(record *pb.AuditRecord) Parts {
	return Parts{
		Device: f, Baseline: f, Record: record, Log: slog.New(slog.DiscardHandler),
		Caller: access.Caller{Grant: access.Grant{Name: "mes", Role: f.role}}, Preview: f.preview,
		Store: f.store, Accepted: func(context.Context) {}, Stopping: func() error { return nil }, Progress: func(int) {},
		Measure: func(context.Context, string) *pb.Variable { return nil },
	}
}

func (f *fake) prepare(request proto.Message) (*Change, error) {
	record := &pb.AuditRecord{Kind: pb.AuditKind_AUDIT_KIND_COMMAND}
	switch request.(type) {
	case *pb.UpdateParametersRequest:
		record.Kind = pb.AuditKind_AUDIT_KIND_WRITE
	case *pb.RestoreBackupRequest:
		record.Kind = pb.AuditKind_AUDIT_KIND_RESTORE
	}
	change, err := New(f.parts(record), request)
	if err != nil {
		return nil, err
	}
	return change, change.Prepare(context.Background())
}

// run takes a request to its record, through the next start if the gateway crashes. After an error there is no record.
func (f *fake) run(request proto.Message) (*pb.AuditRecord, error) {
	change, err := f.prepare(request)
	if err != nil {
		return nil, err
	}
	record := change.session.Record
	outcome, err := change.Commit(context.Background())
	if f.isCrashed && f.intent != nil {
		f.isCrashed = false
		f.faults = failing(0, noFault)
		record = f.intent
		outcome, err = Settle(context.Background(), f.parts(record))
	}
	if err != nil {
		return nil, err
	}
	record.Outcome, record.Detail = outcome.Outcome, outcome.Detail
	return record, nil
}

// valuesOf takes pairs of a name and a value.
func valuesOf(pairs ...string) map[string]*structpb.Value {
	values := map[string]*structpb.Value{}
	for pair := range slices.Chunk(pairs, 2) {
		values[pair[0]] = structpb.NewStringValue(pair[1])
	}
	return values
}

func writeOf(pairs ...string) proto.Message {
	return &pb.UpdateParametersRequest{Values: valuesOf(pairs...)}
}

func restoreOf(pairs ...string) proto.Message {
	return &pb.RestoreBackupRequest{Backup: &pb.Backup{DeviceType: 0xFB07, Values: valuesOf(pairs...)}}
}

// bothKinds are the two requests that give a device values.
var bothKinds = map[string]func(...string) proto.Message{"write": writeOf, "restore": restoreOf}

// summary is a record as "OUTCOME name:before>requested>after ...", with a star on what is applied.
func summary(record *pb.AuditRecord) string {
	return strings.TrimSpace(strings.TrimPrefix(record.GetOutcome().String(), "OUTCOME_") + " " + linesOf(record.GetChanges()))
}

func linesOf(changes []*pb.Change) string {
	var lines []string
	for _, c := range changes {
		star := map[bool]string{true: "*"}[c.GetApplied()]
		lines = append(lines, fmt.Sprintf("%s:%s>%s>%s%s", c.GetName(), textOf(c.GetBefore()), textOf(c.GetRequested()), textOf(c.GetAfter()), star))
	}
	return strings.Join(lines, " ")
}
