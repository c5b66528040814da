package server

import (
	"bytes"
	"cmp"
	"context"
	"encoding/csv"
	"slices"
	"strconv"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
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
}

func (s historyService) ExportHistory(r *pb.ExportHistoryRequest, stream grpc.ServerStreamingServer[pb.ExportHistoryResponse]) error {
	ctx := stream.Context()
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
	for _, d := range selected.devices {
		queries, err := e.queriesFor(ctx, selected, d, span)
		if err != nil {
			return err
		}
		for _, q := range queries {
			err := e.series(ctx, d, q)
			if err != nil {
				return err
			}
		}
	}
	return e.send()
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

// queriesFor lists the variables that were asked for, or else those that the device has now and then any others that are stored.
func (e *export) queriesFor(ctx context.Context, s selection, d *pb.Device, span store.Span) (queries []store.SampleQuery, err error) {
	if !s.hasLoop(d.GetLoop()) {
		return nil, nil
	}
	add := func(name string, also []store.Series) {
		if !slices.ContainsFunc(queries, func(q store.SampleQuery) bool { return q.Variable == name }) {
			queries = append(queries, store.SampleQuery{DeviceID: d.GetId(), Variable: name, Also: also, Span: span, Page: store.Page{Limit: exportPage}})
		}
	}
	for _, asked := range s.variables {
		name := variableName(d, asked)
		add(name, formerSeries(d, name))
	}
	if len(s.variables) > 0 {
		return queries, nil
	}
	stored, partial, err := e.History.Variables(ctx, d.GetId(), span)
	for _, name := range slices.Concat(variableNames(d), stored) {
		add(name, nil)
	}
	partialErr := e.notePartial(partial)
	return queries, cmp.Or(err, partialErr)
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
				s.GetTime().AsTime().Format("2006-01-02T15:04:05.000Z07:00"), asText(d.GetLoop()), d.GetId(), asText(d.GetTag()),
				asText(q.Variable), value, asText(s.GetUnit()), s.GetQuality().String(),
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
	return e.stream.Send(&pb.ExportHistoryResponse{Csv: bytes.Clone(e.unsent.Bytes()), Partial: e.partial})
}

// asText keeps a spreadsheet from taking a cell for a formula, also where it splits cells at semicolons.
func asText(cell string) string {
	parts := strings.Split(cell, ";")
	for i, part := range parts {
		if strings.IndexAny(strings.TrimLeft(part, ` "`), "=+-@\t\r") == 0 {
			parts[i] = "'" + part
		}
	}
	return strings.Join(parts, ";")
}
