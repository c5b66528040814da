package server

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
)

// This file bounds the memory that calls take. Reads, changes and calls that
// need no token each have a lane, so that none can crowd another out.
const (
	maxCalls = 1024 // in progress, in each lane
	// laneBytes is the memory for a lane's requests in progress.
	laneBytes = 16 << 20
	// Decoding takes about so many bytes of memory for each byte and each value of a request.
	costOfByte  = 4
	costOfValue = 400
	// maxReceiving is how many gRPC messages a lane takes in at a time. Their size is known only afterwards.
	maxReceiving = 8
	// longestTurn ends the turn of a sender that is slow, which then holds up no other.
	longestTurn = 25 * time.Millisecond

	// historyBytes is the memory for the answers being gathered from the stores.
	historyBytes = 64 << 20
	// answerBytes is the memory for other large answers being sent.
	answerBytes = 16 << 20
	// answerWait is how long a call waits for room for its answer.
	answerWait = 30 * time.Second
)

type lane struct {
	calls     atomic.Int32
	bytes     *semaphore.Weighted
	receiving *semaphore.Weighted
}

func newLane(bytes int64) *lane {
	return &lane{bytes: semaphore.NewWeighted(bytes), receiving: semaphore.NewWeighted(maxReceiving)}
}

// takeTurn waits until the lane may take in another gRPC message.
func (l *lane) takeTurn(ctx context.Context) (end func(), err error) {
	ctx, cancel := context.WithTimeout(ctx, bodyTimeout)
	defer cancel()
	err = l.receiving.Acquire(ctx, 1)
	if err != nil {
		return nil, exhausted("too many requests are arriving at once; try again")
	}
	release := sync.OnceFunc(func() { l.receiving.Release(1) })
	timer := time.AfterFunc(longestTurn, release)
	return func() {
		timer.Stop()
		release()
	}, nil
}

type room struct {
	open, reads, changes *lane
	history, answers     *semaphore.Weighted
	memory               memory
}

func newRoom() *room {
	return &room{
		open: newLane(laneBytes / 16), reads: newLane(laneBytes), changes: newLane(laneBytes),
		history: semaphore.NewWeighted(historyBytes), answers: semaphore.NewWeighted(answerBytes),
	}
}

func (r *room) laneOf(method string) *lane {
	switch roles[method] {
	case anyone:
		return r.open
	case reader:
		return r.reads
	default:
		return r.changes
	}
}

// ticket is what one call holds of the room, until its answer has been sent.
type ticket struct {
	room     *room
	lane     *lane
	isStream bool
	releases []func()
}

type ticketKey struct{}

func exhausted(format string, args ...any) error {
	return status.Errorf(codes.ResourceExhausted, format, args...)
}

// enter admits a call. The caller must release the ticket, also after an error.
func (r *room) enter(method string) (*ticket, error) {
	t := &ticket{room: r, lane: r.laneOf(method)}
	t.releases = append(t.releases, func() { t.lane.calls.Add(-1) })
	calls := t.lane.calls.Add(1)
	switch {
	case calls > maxCalls:
		return t, exhausted("%d calls are in progress already; try again", maxCalls)
	case t.lane == r.reads && !r.memory.hasRoom(forReads, 0):
		return t, errMemory
	}
	return t, nil
}

func (t *ticket) release() {
	for _, release := range t.releases {
		release()
	}
	t.releases = nil
}

// takeRequest makes room for so many bytes and values of the request, or refuses at once.
func (t *ticket) takeRequest(bytes, values int) error {
	cost := int64(costOfByte*bytes + costOfValue*values)
	taken := t.lane.bytes.TryAcquire(cost)
	if !taken {
		return exhausted("too many large requests are in progress; try again")
	}
	t.releases = append(t.releases, func() { t.lane.bytes.Release(cost) })
	return nil
}

func (t *ticket) await(ctx context.Context, pool *semaphore.Weighted, cost int64) error {
	if cost == 0 {
		return nil
	}
	waiting, cancel := context.WithTimeout(ctx, answerWait)
	defer cancel()
	err := pool.Acquire(waiting, cost)
	if err != nil {
		return exhausted("too many large answers are in progress; try again, or ask for smaller pages")
	}
	t.releases = append(t.releases, func() { pool.Release(cost) })
	if !t.room.memory.hasRoom(forReads, cost) {
		return errMemory
	}
	return nil
}

// answer runs a handler within the room for answers.
func (t *ticket) answer(ctx context.Context, request any, handle func() (any, error)) (any, error) {
	const smallAnswer = 4 << 10
	// An answer takes about so many times its encoded size while it is turned into JSON.
	const costOfAnswerByte = 16
	expected := min(historyCost(request), historyBytes)
	err := t.await(ctx, t.room.history, expected)
	if err != nil {
		return nil, err
	}
	response, err := handle()
	message, isMessage := response.(proto.Message)
	// A change has been made by now, and its answer must not be refused.
	if err != nil || !isMessage || expected > 0 || t.lane == t.room.changes {
		return response, err
	}
	if size := int64(proto.Size(message)); size > smallAnswer {
		err = t.await(ctx, t.room.answers, min(costOfAnswerByte*size, answerBytes))
	}
	return response, err
}

// historyCost is about the memory that a full answer takes, for the requests that the stores answer.
func historyCost(request any) (cost int64) {
	const costOfSample, costOfEvent, costOfRecord = 600, 1500, 6000
	items := func(r pagedRequest, usual, most int) int64 {
		size, _, _ := readPaging(r, usual, most) // the service reports a mistake in the paging
		return int64(size)
	}
	switch r := request.(type) {
	case *pb.GetHistoryRequest:
		return costOfSample * items(r, historyPage, maxHistoryPage)
	case *pb.BatchGetHistoryRequest:
		for _, one := range r.GetRequests() {
			cost += historyCost(one)
		}
	case *pb.ListEventsRequest:
		return costOfEvent * items(r, historyPage, maxHistoryPage)
	case *pb.ListAuditRecordsRequest:
		return costOfRecord * items(r, listPage, maxListPage)
	}
	return cost
}
