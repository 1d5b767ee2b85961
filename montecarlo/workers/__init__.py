"""Getting tasks done in other processes and on other machines, whatever the tasks are."""
