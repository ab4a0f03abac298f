package handover

import (
	"context"
	"errors"
	"testing"
)

func TestASuccessorThatNeverServesIsGivenUp(t *testing.T) {
	control, _ := talk(t)
	late := errors.New("too late")
	ctx, cancel := context.WithCancelCause(t.Context())
	go cancel(late)
	if err := (&Successor{control: control}).Proceed(ctx, State{}); !errors.Is(err, late) {
		t.Errorf("Proceed = %v", err)
	}
}
