package server

import (
	"context"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
)

type loopService struct {
	pb.UnimplementedLoopServiceServer
	Backend
}

func (s loopService) ListLoops(_ context.Context, r *pb.ListLoopsRequest) (*pb.ListLoopsResponse, error) {
	page, next, err := pageOf(r, s.Plant.Loops(), (*pb.Loop).GetName)
	return &pb.ListLoopsResponse{Loops: page, NextPageToken: next}, err
}

func (s loopService) GetLoop(_ context.Context, r *pb.GetLoopRequest) (*pb.GetLoopResponse, error) {
	l, err := s.loop(r.GetName())
	return &pb.GetLoopResponse{Loop: l}, err
}

func (b Backend) loop(name string) (*pb.Loop, error) {
	for _, l := range b.Plant.Loops() {
		if l.GetName() == name {
			return l, nil
		}
	}
	return nil, status.Errorf(codes.NotFound, "no loop is called %q", name)
}

type deviceService struct {
	pb.UnimplementedDeviceServiceServer
	Backend
}

func (s deviceService) ListDevices(_ context.Context, r *pb.ListDevicesRequest) (*pb.ListDevicesResponse, error) {
	if r.GetLoop() != "" && !r.GetShowRetired() {
		if _, err := s.loop(r.GetLoop()); err != nil {
			return nil, err
		}
	}
	devices := slices.DeleteFunc(s.Plant.Devices(), func(d *pb.Device) bool {
		return d.GetRetired() && !r.GetShowRetired() || r.GetLoop() != "" && d.GetLoop() != r.GetLoop()
	})
	page, next, err := pageOf(r, devices, (*pb.Device).GetId)
	return &pb.ListDevicesResponse{Devices: page, NextPageToken: next}, err
}

func (s deviceService) GetDevice(_ context.Context, r *pb.GetDeviceRequest) (*pb.GetDeviceResponse, error) {
	d, err := s.Plant.Device(r.GetId())
	return &pb.GetDeviceResponse{Device: d}, err
}

func (s deviceService) ReadVariables(ctx context.Context, r *pb.ReadVariablesRequest) (*pb.ReadVariablesResponse, error) {
	d, err := s.Plant.Device(r.GetId())
	if err != nil {
		return nil, err
	}
	variables, err := s.Plant.ReadVariables(ctx, d.GetId(), r.GetNames())
	return &pb.ReadVariablesResponse{Variables: variables}, err
}
