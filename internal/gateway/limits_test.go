package gateway_test

import (
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

// stall begins requests whose bodies stop half-way, and returns their statuses once the context has ended.
func (r *rig) stall(ctx context.Context, count int, path, start string) (statuses func() []int) {
	var calls sync.WaitGroup
	found := make([]int, count)
	for i := range count {
		calls.Go(func() {
			rest, sender := io.Pipe()
			context.AfterFunc(ctx, func() { _ = sender.Close() })
			request, err := http.NewRequestWithContext(r.t.Context(), http.MethodPost, "http://localhost"+path, io.MultiReader(strings.NewReader(start), rest))
			Must(r.t, err)
			request.Header.Set("Authorization", "Bearer reader")
			response, err := r.client.Do(request)
			if err != nil {
				return // it has given way
			}
			found[i] = response.StatusCode
			Must(r.t, response.Body.Close())
		})
		time.Sleep(time.Millisecond)
	}
	return func() []int {
		calls.Wait()
		return found
	}
}

func TestBodiesThatStopHalfWayCostOnlyTheirOwnClient(t *testing.T) {
	t.Parallel()
	run(t, transmitter(7), func(t *testing.T, r *rig) {
		const path, query = "/v1/history:batchGet", `{"requests": [{"id": "PT-001"}]}`
		large := query + strings.Repeat(" ", 530_000)
		ctx, finish := context.WithCancel(t.Context())
		statuses := r.stall(ctx, 35, path, large)
		r.token = "reader"
		r.fails("POST "+path, large, http.StatusTooManyRequests, "memory is taken")
		r.token = "admin"
		ask(r, "POST "+path, large, new(pb.BatchGetHistoryResponse))
		r.write(patch, values(`"message": "M"`)+strings.Repeat(" ", 600_000))
		finish()
		Equal(t, "those that had room succeed", slices.Contains(statuses(), http.StatusOK), true)
	})
}

func TestAnAnswerTakesAnyTimeWhileItIsReadAndAMinuteIfItIsNot(t *testing.T) {
	t.Parallel()
	run(t, transmitter(7), func(t *testing.T, r *rig) {
		readWithPauses := func(pause time.Duration) (size int64, err error) {
			response, err := r.request(t.Context(), "/openapi3.json", "")
			Must(t, err)
			defer func() { _ = response.Body.Close() }()
			for err == nil {
				time.Sleep(pause)
				var n int64
				n, err = io.CopyN(io.Discard, response.Body, 1000)
				size += n
			}
			return size, err
		}
		size, err := readWithPauses(2 * time.Second)
		Equal(t, "the steady reader gets to the end", errors.Is(err, io.EOF), true)
		Equal(t, "that has taken over a minute", size > 45_000, true)
		_, err = readWithPauses(61 * time.Second)
		Equal(t, "the other is dropped", errors.Is(err, io.ErrUnexpectedEOF), true)
	})
}

func TestExportsThatNobodyReadsGiveWay(t *testing.T) {
	t.Parallel()
	run(t, transmitter(7), func(t *testing.T, r *rig) {
		const moreThanFit = 90
		for range moreThanFit {
			response, err := r.request(t.Context(), "/v1/history:export", "")
			Must(t, err)
			defer func() { _ = response.Body.Close() }()
			Equal(t, "status", response.StatusCode, http.StatusOK)
		}
		status, file := r.call("/v1/history:export", "")
		Equal(t, "status", status, http.StatusOK)
		Contains(t, file, "PT-001,qv")
	})
}

func TestGRPCAnswersThatNobodyReadsGiveWay(t *testing.T) {
	t.Parallel()
	run(t, transmitter(7), func(t *testing.T, r *rig) {
		time.Sleep(5 * time.Minute) // for an export that is larger than a stream's window
		conn := r.dialRPC(grpc.WithStaticStreamWindowSize(64 << 10))
		defer func() { _ = conn.Close() }()
		ctx := metadata.AppendToOutgoingContext(t.Context(), "authorization", "Bearer reader")
		const asManyAsFit = 81
		var exports []grpc.ServerStreamingClient[pb.ExportHistoryResponse]
		for range asManyAsFit {
			export, err := pb.NewHistoryServiceClient(conn).ExportHistory(ctx, new(pb.ExportHistoryRequest))
			Must(t, err)
			exports = append(exports, export)
		}
		finish := func(export grpc.ServerStreamingClient[pb.ExportHistoryResponse]) (err error) {
			for err == nil {
				_, err = export.Recv()
			}
			return err
		}
		time.Sleep(2 * time.Minute)
		Equal(t, "while nobody needs the room, an export may pause", errors.Is(finish(exports[0]), io.EOF), true)

		began := time.Now()
		_, err := pb.NewHistoryServiceClient(r.conn).GetHistory(ctx, &pb.GetHistoryRequest{Id: "PT-001", PageSize: 10_000})
		Must(t, err)
		Equal(t, "a full page has not waited", time.Since(began) < time.Second, true)
		Fails(t, finish(exports[1]), "Unavailable")
	})
}
