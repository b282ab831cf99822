add_library(ringkv_storage STATIC
    block.c cache.c cell.c data_folder.c disk_ops.c disk_store.c entry.c journal.c journal_group.c
    journal_replay.c layers.c layers_apply.c layers_query.c layers_slice.c marks.c span_set.c totals.c tree.c
    tree_editor.c tree_merge.c tree_read.c view.c worker.c)
target_link_libraries(ringkv_storage PRIVATE PkgConfig::LMDB PkgConfig::XXHASH
                                     PUBLIC Threads::Threads)
