plain_sources = files('batch.c', 'bytes.c', 'follow.c', 'ledger.c', 'leftover.c', 'metadata.c',
                      'node.c', 'open.c', 'pass.c', 'pass_directories.c', 'pass_drafting.c',
                      'pass_files.c', 'pass_leftovers.c', 'pass_placing.c', 'plain.c', 'plan.c',
                      'prepare.c', 'rescue.c', 'scan.c', 'skipped.c', )
