package api

import (
	"context"
	"slices"
	"strings"

	"google.golang.org/protobuf/types/known/durationpb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/plant/parameters"
)

// maxNames bounds every list of names in a request.
const maxNames = 2000

// namesIn takes names in any letter case, and several to an item with commas between.
func namesIn(items []string) (names []string, err error) {
	for _, item := range items {
		names = append(names, strings.FieldsFunc(strings.ToLower(item), func(c rune) bool { return c == ',' || c == ' ' })...)
	}
	return names, checkCount(names)
}

func checkCount(lists ...[]string) error {
	if slices.ContainsFunc(lists, func(list []string) bool { return len(list) > maxNames }) {
		return invalid("a request may list at most %d names", maxNames)
	}
	return nil
}

func fetchOptions(r interface {
	GetRefresh() bool
	GetWait() *durationpb.Duration
},
) parameters.Options {
	o := parameters.Options{Refresh: r.GetRefresh()}
	if r.GetWait() != nil {
		o.Wait = new(r.GetWait().AsDuration())
	}
	return o
}

func (s services) ListParameters(ctx context.Context, r *pb.ListParametersRequest) (*pb.ListParametersResponse, error) {
	t, err := s.view(ctx).Target(ctx, r.GetId())
	if err != nil {
		return nil, err
	}
	names, err := namesIn(r.GetNames())
	if err != nil {
		return nil, err
	}
	wanted, err := t.Profile.Select(t.Identity.Revision, names)
	if err != nil {
		return nil, invalid("%v", err)
	}
	size, after, err := readPaging(r, historyPage, maxHistoryPage)
	if err != nil {
		return nil, err
	}
	last := slices.IndexFunc(wanted, func(p *profile.Parameter) bool { return p.Name == after })
	if last < 0 && after != "" {
		return nil, errPageToken
	}
	page, next := cutPage(wanted[last+1:], size, func(p *profile.Parameter) string { return p.Name })
	o := fetchOptions(r)
	o.CachedOnly = r.GetCachedOnly()
	values, answer, err := s.Reader.Read(ctx, t, page, o)
	return &pb.ListParametersResponse{Parameters: values, NextPageToken: next, Progress: answer.Progress()}, err
}

func (s services) ListActions(ctx context.Context, r *pb.ListActionsRequest) (*pb.ListActionsResponse, error) {
	t, err := s.view(ctx).Target(ctx, r.GetId())
	if err != nil {
		return nil, err
	}
	return &pb.ListActionsResponse{Actions: parameters.Actions(t), HasLogbook: t.Profile.Logbook != nil}, nil
}

func (s services) ListLabels(context.Context, *pb.ListLabelsRequest) (*pb.ListLabelsResponse, error) {
	labels := s.Profiles().Labels()
	return &pb.ListLabelsResponse{Labels: labels.OfPart, ChoiceFields: labels.ChoiceFields}, nil
}

func (s services) GetLogbook(ctx context.Context, r *pb.GetLogbookRequest) (*pb.GetLogbookResponse, error) {
	t, err := s.view(ctx).Target(ctx, r.GetId())
	if err != nil {
		return nil, err
	}
	return s.Reader.Logbook(ctx, t, fetchOptions(r))
}
