// Command historian is an example client. It appends every reading to a CSV file
// exactly once, however often it or the gateway is stopped.
//
//	historian 127.0.0.1:9090 readings.csv
//
// What makes that work is storing each reading together with its cursor, in one
// step. With a database, that step is a transaction.
package main

import (
	"bytes"
	"context"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"os/signal"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
)

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: historian ADDRESS FILE, with a token in HARTGATE_TOKEN if one is needed")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	if token := os.Getenv("HARTGATE_TOKEN"); token != "" {
		ctx = metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer "+token)
	}
	err := run(ctx, os.Args[1], os.Args[2])
	stop()
	if err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, address, path string) error {
	conn, err := grpc.NewClient(address, grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	file, cursor, err := open(path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	for {
		err := follow(ctx, pb.NewStreamServiceClient(conn), file, &cursor)
		switch {
		case ctx.Err() != nil:
			return nil
		case status.Code(err) == codes.OutOfRange:
			log.Printf("there is a gap, which GetHistory may be able to fill: %v", err)
			cursor = ""
		case status.Code(err) == codes.Unavailable:
			time.Sleep(time.Second)
		default:
			return err
		}
	}
}

func follow(ctx context.Context, client pb.StreamServiceClient, file io.Writer, cursor *string) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := client.StreamReadings(ctx, &pb.StreamReadingsRequest{Cursor: *cursor})
	for err == nil {
		var m *pb.StreamReadingsResponse
		m, err = stream.Recv()
		if err == nil {
			err = store(file, m)
			*cursor = m.GetCursor()
		}
	}
	return err
}

// store writes one line for a reading: cursor, time, device, and each variable's name, value, unit and quality.
func store(file io.Writer, m *pb.StreamReadingsResponse) error {
	reading := m.GetReading()
	if reading == nil {
		return nil
	}
	line := []string{m.GetCursor(), reading.GetTime().AsTime().Format(time.RFC3339Nano), reading.GetDeviceId()}
	for _, v := range reading.GetVariables() {
		value := ""
		if v.Value != nil {
			value = fmt.Sprint(v.GetValue())
		}
		line = append(line, v.GetName(), value, v.GetUnit(), v.GetQuality().String())
	}
	return csv.NewWriter(file).WriteAll([][]string{line})
}

// open cuts off a line that was left half written, and returns the cursor of the last whole one.
func open(path string) (file *os.File, cursor string, err error) {
	content, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, "", err
	}
	content = content[:bytes.LastIndexByte(content, '\n')+1]
	last := content[bytes.LastIndexByte(bytes.TrimSpace(content), '\n')+1:]
	field, _, _ := bytes.Cut(last, []byte(","))
	if err := os.Truncate(path, int64(len(content))); err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, "", err
	}
	file, err = os.OpenFile(path, os.O_APPEND|os.O_CREATE|os.O_WRONLY, 0o644)
	return file, string(field), err
}
