"""Private: the study file, its plan of jobs, the jobs and their stores."""
