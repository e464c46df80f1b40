package main

import (
	"cmp"
	"fmt"
	"os"
	"os/user"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/internal/gateway/evidence"
	"github.com/sigmark/sigmark/internal/gateway/incident"
	"github.com/sigmark/sigmark/internal/gateway/status"
	"github.com/sigmark/sigmark/internal/platform/atomicfile"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/schemas"
)

func incidentCommands() []*cobra.Command {
	cmd := &cobra.Command{
		Use:     "incident",
		Short:   "List and acknowledge incidents, export their evidence, or mute a device",
		Example: "  sigmark incident list --dir fleet",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(incidentListCommand(), incidentAckCommand(), incidentMuteCommand(), incidentUnmuteCommand(), incidentExportCommand())
	return []*cobra.Command{cmd}
}

func incidentListCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "list [WORD...]",
		Short:   "List the open incidents with their notes, the critical first",
		Long:    "List the open incidents with their notes, the critical first. Each word must occur in an\nincident's id, device, kind, summary, date or notes.",
		Example: "  sigmark incident list --dir fleet\n  sigmark incident list --dir fleet --all --json pump-1 forged",
	}
	dir := dirFlag(cmd)
	all := cmd.Flags().Bool("all", false, "also the resolved ones, and every one of a crowd")
	asJSON := cmd.Flags().Bool("json", false, "print a JSON array")
	cmd.RunE = func(cmd *cobra.Command, words []string) error {
		return operate(cmd, *dir, func(env *service.Env) error {
			store, err := incident.Load(cmd.Context(), env.Bus, env.Fleet.Current().Partitions)
			if err != nil {
				return err
			}
			notes, err := incident.ReadNotes(cmd.Context(), env.Bus)
			if err != nil {
				return err
			}
			listed, resolved := store.Select(notes.Search(words, time.Local))
			var crowd *incident.Crowd
			if *all {
				listed = slices.Concat(listed, resolved)
			} else if !*asJSON && len(words) == 0 {
				listed, crowd = incident.Fold(listed)
			}
			if *asJSON {
				return writeJSON(cmd.OutOrStdout(), notes.Entries(time.Now(), listed...))
			}
			return status.WriteIncidents(cmd.OutOrStdout(), notes.Entries(time.Now(), listed...), crowd, notes.Mutes(time.Now()))
		})
	}
	return cmd
}

// findIncident takes an id, or enough of its start.
func findIncident(cmd *cobra.Command, env *service.Env, id string) (schemas.AlarmData, error) {
	store, err := incident.Load(cmd.Context(), env.Bus, env.Fleet.Current().Partitions)
	if err != nil {
		return schemas.AlarmData{}, err
	}
	data, err := store.Find(id)
	if err != nil {
		if kept, found, _ := evidence.Stored(cmd.Context(), env.Bus, id); found {
			return kept.Incident, nil
		}
	}
	return data, err
}

// operatorName is who the system says is at the keyboard.
func operatorName() string {
	name := os.Getenv("SUDO_USER")
	if u, err := user.Current(); err == nil {
		name = cmp.Or(name, u.Username)
	}
	return cmp.Or(name, "command line")
}

func addNoteFlags(cmd *cobra.Command, action incident.Action) *incident.Note {
	note := &incident.Note{Action: action}
	cmd.Flags().StringVar(&note.Text, "note", "", "`TEXT` for the others")
	cmd.Flags().StringVar(&note.By, "by", "", "your `NAME` (default: your login)")
	cmd.PreRunE = func(*cobra.Command, []string) error {
		note.By = cmp.Or(note.By, operatorName())
		return note.Check()
	}
	return note
}

func incidentAckCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "ack ID",
		Short:   "Acknowledge an incident, or add a note to it",
		Example: `  sigmark incident ack --dir fleet 5f1c0a7b --note "Cable pulled; Ana is on her way"`,
		Args:    cobra.ExactArgs(1),
	}
	dir, note := dirFlag(cmd), addNoteFlags(cmd, incident.Acknowledge)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return operate(cmd, *dir, func(env *service.Env) error {
			data, err := findIncident(cmd, env, args[0])
			if err != nil {
				return err
			}
			note.Incident = data.Incident
			if _, err := incident.Write(cmd.Context(), env.Bus, *note); err != nil {
				return err
			}
			fmt.Fprintf(cmd.OutOrStdout(), "Acknowledged %s: %s %s.\n", data.Incident, data.Device, data.Kind)
			return nil
		})
	}
	return cmd
}

func incidentMuteCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "mute DEVICE --for DURATION",
		Short: "Hold back the delivery of a device's new incidents, as for maintenance",
		Long: `Hold back the delivery of a device's new incidents, as for maintenance. It is still
checked, and its incidents are recorded. One that outlasts the mute is delivered then.`,
		Example: `  sigmark incident mute --dir fleet pump-1 --for 2h --note "New bearing"`,
		Args:    cobra.ExactArgs(1),
	}
	dir, note := dirFlag(cmd), addNoteFlags(cmd, incident.MuteDevice)
	cmd.Flags().Func("for", "the `DURATION`, like 30m, 2h or 3d; at most 30d", func(text string) (err error) {
		note.For, err = status.ParseDuration(text)
		return err
	})
	cobra.CheckErr(cmd.MarkFlagRequired("for"))
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return operate(cmd, *dir, func(env *service.Env) error {
			if note.Device = args[0]; env.Fleet.Current().Device(note.Device) == nil {
				return fmt.Errorf("device %q is not enrolled", note.Device)
			}
			if _, err := incident.Write(cmd.Context(), env.Bus, *note); err != nil {
				return err
			}
			fmt.Fprintf(cmd.OutOrStdout(), "%s is muted until %s. It is still checked.\n", note.Device, time.Now().Add(note.For).Format(time.DateTime))
			return nil
		})
	}
	return cmd
}

func incidentUnmuteCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "unmute DEVICE",
		Short:   "End a device's mute now",
		Example: "  sigmark incident unmute --dir fleet pump-1",
		Args:    cobra.ExactArgs(1),
	}
	dir := dirFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return operate(cmd, *dir, func(env *service.Env) error {
			notes, err := incident.ReadNotes(cmd.Context(), env.Bus)
			if err != nil {
				return err
			}
			if !slices.ContainsFunc(notes.Mutes(time.Now()), func(m incident.Mute) bool { return m.Device == args[0] }) {
				return fmt.Errorf("device %q is not muted", args[0])
			}
			if _, err := incident.Write(cmd.Context(), env.Bus, incident.Note{Action: incident.Unmute, Device: args[0], By: operatorName()}); err != nil {
				return err
			}
			fmt.Fprintf(cmd.OutOrStdout(), "%s is no longer muted.\n", args[0])
			return nil
		})
	}
	return cmd
}

func incidentExportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "export ID",
		Short:   "Write an incident's evidence as CSV: each sample with its time and verdict",
		Example: "  sigmark incident export --dir fleet 5f1c0a7b -o evidence.csv",
		Args:    cobra.ExactArgs(1),
	}
	dir := dirFlag(cmd)
	out := cmd.Flags().StringP("out", "o", "-", "the `FILE` to write, or - for standard output")
	force := cmd.Flags().Bool("force", false, "replace the file if it exists")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return operate(cmd, *dir, func(env *service.Env) error {
			data, err := findIncident(cmd, env, args[0])
			if err != nil {
				return err
			}
			record, err := evidence.Of(cmd.Context(), env.Bus, env.Fleet.Current(), data)
			if err != nil {
				return err
			}
			for _, caveat := range record.Caveats() {
				fmt.Fprintln(cmd.ErrOrStderr(), "warning:", caveat)
			}
			if *out == "-" {
				return record.WriteCSV(cmd.OutOrStdout())
			}
			file, err := createOutput(*out, *force)
			if err != nil {
				return err
			}
			defer file.Discard()
			if err := record.WriteCSV(file); err != nil {
				return err
			}
			if err := atomicfile.Commit(file); err != nil {
				return err
			}
			fmt.Fprintf(cmd.OutOrStdout(), "%s: %d samples in %d windows\n", *out, record.Rows(), len(record.Windows))
			return nil
		})
	}
	return cmd
}
