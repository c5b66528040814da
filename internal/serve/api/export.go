package api

import (
	"bytes"
	"cmp"
	"context"
	"encoding/csv"
	"slices"
	"strconv"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/lib/textfile"
	"github.com/hartgate/hartgate/internal/store"
)

// exportPage is how many samples an export holds in memory.
const exportPage = 2000

// export writes CSV to a stream, a page at a time.
type export struct {
	*Backend
	stream  grpc.ServerStreamingServer[pb.ExportHistoryResponse]
	unsent  bytes.Buffer
	started bool
	partial bool
	// hasExpired says that some of what was asked for is left only in summaries.
	hasExpired  bool
	isSimulated bool
}

func (s historyService) ExportHistory(r *pb.ExportHistoryRequest, stream grpc.ServerStreamingServer[pb.ExportHistoryResponse]) error {
	ctx := store.ForOneAnswer(stream.Context())
	selected, err := s.selectionOf(ctx, r)
	if err != nil {
		return err
	}
	span, err := spanOf(r)
	if err != nil {
		return err
	}
	if r.GetEndTime() == nil {
		span.End = time.Now().Truncate(time.Microsecond)
	}
	e := &export{Backend: s.Backend, stream: stream}
	e.isSimulated = s.Simulated || !s.SimulatedUntil.IsZero() && span.Start.Before(s.SimulatedUntil)
	if r.GetBom() {
		e.unsent.WriteString("\uFEFF")
	}
	e.unsent.WriteString("time,loop,device_id,tag,variable,value,unit,quality\r\n")
	if selected.devices == nil {
		selected.devices = s.devices(ctx)
	}
	if err := s.checkExport(ctx, selected); err != nil {
		return err
	}
	points, err := s.pointsOf(ctx, selected, r.GetWithPredecessors())
	if err != nil {
		return err
	}
	var parts []trendPart
	for _, tenants := range points {
		more, err := e.partsOf(ctx, selected, tenants, span)
		if err != nil {
			return err
		}
		parts = append(parts, more...)
	}
	all := &trend{history: e.History, parts: parts}
	e.hasExpired, err = all.hasExpired(ctx)
	e.partial = e.partial || all.isPartial
	for i := 0; i < len(parts) && err == nil; i++ {
		err = e.series(ctx, parts[i].device, parts[i].query)
	}
	if err != nil {
		return err
	}
	return e.send()
}

// pointsOf gives each selected device its tenants. It leaves out a device that comes with its successor, so that no sample is there twice.
func (b *Backend) pointsOf(ctx context.Context, s selection, withPredecessors bool) (points [][]tenant, err error) {
	devices := slices.DeleteFunc(slices.Clone(s.devices), func(d *pb.Device) bool { return !s.hasLoop(d.GetLoop()) })
	isPredecessor := map[string]bool{}
	for _, d := range devices {
		for _, tenure := range store.TenuresOf(d)[1:] {
			isPredecessor[tenure.GetDeviceId()] = true
		}
	}
	for _, d := range devices {
		if withPredecessors && isPredecessor[d.GetId()] && d.GetSuccessor() != "" {
			continue
		}
		tenants, err := b.tenants(ctx, d, withPredecessors)
		if err != nil {
			return nil, err
		}
		points = append(points, tenants)
	}
	return points, nil
}

// partsOf lists a measuring point's variables, each from its first device to its last.
func (e *export) partsOf(ctx context.Context, s selection, tenants []tenant, span store.Span) (parts []trendPart, err error) {
	last := tenants[len(tenants)-1].device
	asked, err := e.variablesOf(ctx, s, tenants, span)
	for _, variable := range asked {
		for _, part := range e.trendOf(last, tenants, variable, span).parts {
			part.query.Limit = exportPage
			if len(s.variables) == 0 {
				// Each series is exported under the name that it was stored with.
				part.query.Variable = variable
				part.query.Also = nil
			}
			parts = append(parts, part)
		}
	}
	return parts, err
}

// checkExport refuses what would give an empty file that looks like a quiet period.
func (b *Backend) checkExport(ctx context.Context, s selection) (err error) {
	for _, d := range s.devices {
		if d.GetLoop() != "" || len(s.variables) > 0 {
			continue
		}
		stored, partial, err := b.History.Variables(ctx, d.GetId(), store.Always)
		if err != nil {
			return err
		}
		if len(stored) == 0 && !partial {
			return invalid("this gateway does not know device %s, and nothing of it is stored; check the ID, or name the variables to export", d.GetId())
		}
	}
	for _, asked := range s.variables {
		if slices.ContainsFunc(s.devices, func(d *pb.Device) bool { return slices.Contains(variableNames(d), variableName(d, asked)) }) {
			continue
		}
		for _, d := range s.devices {
			err = b.checkSeries(ctx, d, variableName(d, asked))
			if status.Code(err) != codes.NotFound {
				break
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// variablesOf lists the variables that were asked for, or else those that the device has now and then any others that are stored.
func (e *export) variablesOf(ctx context.Context, s selection, tenants []tenant, span store.Span) (asked []string, err error) {
	last := tenants[len(tenants)-1].device
	for _, variable := range s.variables {
		name := variableName(last, variable)
		if !slices.ContainsFunc(asked, func(other string) bool { return variableName(last, other) == name }) {
			asked = append(asked, variable)
		}
	}
	if len(s.variables) > 0 {
		return asked, nil
	}
	asked = variableNames(last)
	for _, member := range tenants {
		stored, partial, err := e.History.Variables(ctx, member.device.GetId(), span)
		partialErr := e.notePartial(partial)
		if err != nil || partialErr != nil {
			return nil, cmp.Or(err, partialErr)
		}
		asked = append(asked, slices.DeleteFunc(stored, func(name string) bool { return slices.Contains(asked, name) })...)
	}
	return asked, nil
}

// notePartial notes that PostgreSQL could not be asked. That fails an export whose client has already been told that it is whole.
func (e *export) notePartial(partial bool) error {
	if partial && !e.partial && e.started {
		return status.Error(codes.Unavailable, "PostgreSQL has gone away during the export")
	}
	e.partial = e.partial || partial
	return nil
}

func (e *export) series(ctx context.Context, d *pb.Device, q store.SampleQuery) error {
	for {
		samples, partial, err := e.History.Samples(ctx, q)
		partialErr := e.notePartial(partial)
		if err := cmp.Or(err, partialErr); err != nil {
			return err
		}
		table := csv.NewWriter(&e.unsent)
		table.UseCRLF = true
		for _, s := range samples {
			value := ""
			if s.Value != nil {
				value = strconv.FormatFloat(s.GetValue(), 'g', -1, 64)
			}
			_ = table.Write([]string{ // writing to a bytes.Buffer cannot fail
				s.GetTime().AsTime().Format("2006-01-02T15:04:05.000Z07:00"), textfile.SafeCell(d.GetLoop()), d.GetId(), textfile.SafeCell(d.GetTag()),
				textfile.SafeCell(q.Variable), value, textfile.SafeCell(s.GetUnit()), s.GetQuality().String(),
			})
		}
		table.Flush()
		if len(samples) == 0 {
			return nil
		}
		if err := e.send(); err != nil {
			return err
		}
		if len(samples) < q.Limit {
			return nil
		}
		q.After = &samples[len(samples)-1].Position
	}
}

func (e *export) send() error {
	if e.unsent.Len() == 0 {
		return nil
	}
	defer e.unsent.Reset()
	e.started = true
	return e.stream.Send(&pb.ExportHistoryResponse{Csv: bytes.Clone(e.unsent.Bytes()), Partial: e.partial, SummariesOnly: e.hasExpired, Simulated: e.isSimulated})
}
