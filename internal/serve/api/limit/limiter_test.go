package limit_test

import (
	"context"
	"fmt"
	"io"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/serve/api/limit"
)

const greedy, modest, third = "10.0.0.1", "10.0.0.2", "10.0.0.3"

func TestIdleConnectionsGiveWayToNewOnes(t *testing.T) {
	fewConnections, littleMemory := roomy, roomy
	fewConnections.Connections = 20
	littleMemory.Memory = 20 * costOfConn
	littleMemory.LeastMemory = 0
	for name, o := range map[string]limit.Options{"connections": fewConnections, "memory": littleMemory} {
		t.Run(name, func(t *testing.T) {
			run(t, o, func(t *testing.T, r *rig) {
				elsewhere := r.connect(modest)
				keptAlive := r.connect(greedy)
				keptAlive.call(limit.Read).Release()
				flood := r.connectMany(100, greedy)
				Equal(t, "of the flood, those that fit stay", countOpen(flood), 18)
				Equal(t, "the oldest has gone, and not the newest", [2]bool{flood[0].isOpen(), flood[99].isOpen()}, [2]bool{false, true})
				Equal(t, "another address keeps its connection", elsewhere.isOpen(), true)
				Equal(t, "so does a client at the flood's address who has made a call", keptAlive.isOpen(), true)
				r.connect(greedy).call(limit.Change)
				r.connect(third).call(limit.Probe)
			})
		})
	}
}

func TestAFloodFromManyAddressesCutsOffNoCall(t *testing.T) {
	run(t, roomy, func(t *testing.T, r *rig) {
		busy := r.connectMany(10, modest)
		for _, p := range busy {
			p.call(limit.Read)
		}
		for n := range 200 {
			time.Sleep(20 * time.Millisecond)
			Equal(t, "a new connection is taken", r.connect(fmt.Sprint("10.1.0.", n)).isOpen(), true)
		}
		Equal(t, "the busy connections", countOpen(busy), 10)
	})
}

func TestBusyConnectionsGiveWayOnlyToAClientWithFarFewer(t *testing.T) {
	for kind, wantOpen := range map[limit.Kind]int{limit.Read: 99, limit.Change: 100} {
		run(t, roomy, func(t *testing.T, r *rig) {
			busy := r.connectMany(100, greedy)
			for _, p := range busy {
				p.call(kind)
			}
			Equal(t, "one more of the same client", r.connect(greedy).isOpen(), false)
			Equal(t, "another client's", r.connect(modest).isOpen(), kind == limit.Read)
			Equal(t, "the busy connections", countOpen(busy), wantOpen)
		})
	}
}

func TestInputThatNoCallAnswersForIsBooked(t *testing.T) {
	run(t, roomy, func(t *testing.T, r *rig) {
		p := r.connect(greedy)
		go func() { _, _ = p.far.Write(make([]byte, 30_000)) }()
		_, err := io.ReadFull(p.conn, make([]byte, 30_000))
		Must(t, err)
		Equal(t, "the memory with headers that have not ended", r.limiter.MemoryInUse(), costOfConn+90_000)
		p.call(limit.Read).Release()
		Equal(t, "after their call, the buffers stay", r.limiter.MemoryInUse(), costOfConn+60_000)
	})
}

func TestReadsLeaveRoomForTheSameClientsChanges(t *testing.T) {
	run(t, roomy, func(t *testing.T, r *rig) {
		read := r.connect(greedy).call(limit.Read)
		Must(t, read.Grow(70*megabyte-2*costOfConn))
		p := r.connect(greedy)
		_, err := p.conn.Reserve(greedy, limit.Read, 0)
		Fails(t, err, "ResourceExhausted", "memory")
		change := p.call(limit.Change)
		Must(t, change.Grow(9*megabyte))
		Fails(t, change.CountAsRead(), "memory")
	})
}

func TestStalledAnswersGiveWayAndASteadyReaderDoesNot(t *testing.T) {
	for _, asker := range []string{greedy, modest} {
		run(t, roomy, func(t *testing.T, r *rig) {
			steady := r.connect(greedy)
			stop := steady.readSlowly(10 * megabyte)
			defer stop()
			stalled := r.connectMany(5, greedy)
			for _, p := range stalled {
				p.stall(10 * megabyte)
			}
			_, waited := r.connect(asker).answer(1000)
			Equal(t, "the wait for a small answer", waited, 0)
			time.Sleep(5 * time.Second)
			_, waited = r.connect(asker).answer(15 * megabyte)
			Equal(t, "the wait for a large one", waited, 0)
			Equal(t, "as many have gone as it took", countOpen(stalled), 3)
			Equal(t, "the steady reader stays", steady.isOpen(), true)
		})
	}
}

func TestSlowReadersGiveWayOnlyIfTheirClientIsGreedy(t *testing.T) {
	run(t, roomy, func(t *testing.T, r *rig) {
		slow := r.connectMany(6, greedy)
		for _, p := range slow {
			stop := p.readSlowly(10 * megabyte)
			defer stop()
		}
		Fails(t, r.connect(greedy).call(limit.Read).AwaitAnswer(t.Context(), megabyte), "too many large answers")
		Equal(t, "readers after their own client has asked", countOpen(slow), 6)
		_, waited := r.connect(modest).answer(megabyte)
		Equal(t, "another client waits about a second", waited.Truncate(time.Second), time.Second)
		Equal(t, "readers after that", countOpen(slow), 5)
	})
	run(t, roomy, func(t *testing.T, r *rig) {
		for n := range 6 {
			stop := r.connect(fmt.Sprint("10.1.0.", n)).readSlowly(10 * megabyte)
			defer stop()
		}
		Fails(t, r.connect(modest).call(limit.Read).AwaitAnswer(t.Context(), megabyte), "too many large answers")
		Equal(t, "connections", countOpen(r.peers), 7)
	})
}

func TestAClientsLargeAnswersWaitForEachOtherAndHoldUpNobodyElse(t *testing.T) {
	run(t, roomy, func(t *testing.T, r *rig) {
		first, _ := r.connect(greedy).answer(25 * megabyte)
		admitted := make(chan int64, 3)
		for _, size := range []int64{25, 21, 22} {
			call := r.connect(greedy).call(limit.Read)
			go func() {
				if call.AwaitAnswer(t.Context(), size*megabyte) == nil {
					admitted <- size
				}
			}()
		}
		_, waited := r.connect(modest).answer(25 * megabyte)
		Equal(t, "another client's wait", waited, 0)
		Equal(t, "answers admitted beside the first", len(admitted), 0)
		first.HoldAnswer(megabyte)
		synctest.Wait()
		Equal(t, "answers admitted once that is being sent", len(admitted), 1)
		Equal(t, "the smallest goes first", <-admitted, 21)
	})
}

func TestSubscribersAreLimitedByNumberAndLeaveRoomForTheRest(t *testing.T) {
	o := roomy
	o.Memory = 2 * megabyte
	o.LeastMemory = megabyte
	o.Connections = 1000
	run(t, o, func(t *testing.T, r *rig) {
		var newest context.Context
		for range 100 {
			var err error
			newest, err = r.connect(greedy).subscribe()
			Must(t, err)
		}
		Equal(t, "they take more than the memory", r.limiter.MemoryInUse() > o.Memory, true)
		_, err := r.connect(greedy).subscribe()
		Fails(t, err, "100 streams are open already")
		large, waited := r.connect(modest).answer(60 * megabyte)
		Equal(t, "the wait for an answer that is larger than the memory", waited, 0)
		large.Release()

		_, err = r.connect(modest).subscribe()
		Must(t, err)
		Equal(t, "connections", countOpen(r.peers), 103)
		Equal(t, "a subscriber has given way", newest.Err() != nil, true)
		Fails(t, context.Cause(newest), "has given way")
	})
}

func TestSubscribersLeaveConnectionsForOthers(t *testing.T) {
	o := roomy
	o.Connections = 16
	run(t, o, func(t *testing.T, r *rig) {
		subscribers := r.connectMany(14, greedy)
		for _, p := range subscribers {
			_, err := p.subscribe()
			Must(t, err)
		}
		_, err := r.connect(greedy).subscribe()
		Fails(t, err, "limit of open files")
		_, err = subscribers[0].subscribe()
		Must(t, err)
		r.connectMany(10, greedy)
		r.connect(greedy).call(limit.Probe)
		Equal(t, "subscribers", countOpen(subscribers), 14)
	})
}
